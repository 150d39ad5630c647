// The kernel matrix of one problem, whose rows are computed when they are first used.

#pragma once

#include "kernels/tiles.hpp"

namespace loops {

// Rows of K are computed this many at a time, which costs little more than computing one.
constexpr Index usual_batch = 4;
// Batches are larger if the panels that they stream past do not stay in the cache.
constexpr Index largest_batch = 8;
constexpr Index cached_panel_bytes = Index{1} << 22U;
// With less room than this share of the slots, it would have to be made again too soon.
constexpr double least_spare_share = 0.02;

// A kernel on a data set, and the memory for a problem's rows of it.
template <class T>
struct KernelSource {
    Formula formula;
    PackedRows<T> points;
    // k(x, x) for each row of the data set.
    Span<const double> diagonal;
    // The multiplications in one kernel value.
    double cost;
    // Each of its rows is a *slot* for one row of K, padded to whole vectors.
    Matrix<T> slots;
    // For each row of the data set, its kernel values with its own class. It may be empty.
    Matrix<const T> within_class;
    // The rows of a single problem that the caller has written to the first slots.
    Span<const Index> known_rows;
};

template <class T>
class KernelRows {
public:
    static constexpr Index width = lanes<T>;

    // Room for a problem of up to this many rows.
    KernelRows(const KernelSource<T>& source, Index most_rows)
        : source_(source),
          K_(source.slots),
          panels_(source.points, padded<T>(most_rows) / width, source.points.is_wide),
          slot_of_(most_rows),
          owner_of_(K_.rows),
          missing_(padded<T>(most_rows), 0),
          batch_(batch_size(most_rows)),
          chosen_(batch_.size) {
        require(K_.columns >= padded<T>(most_rows) && K_.columns % width == 0 &&
                    K_.rows >= std::min(most_rows, 2 * batch_.size),
                "There is too little room for the rows of K.");
    }

    // Takes up a problem's rows, of which the first `n_first_class` are one class if there is a
    // table `within_class`. The panels of the first `n_same` rows are there from the last problem.
    void begin(Span<const Index> rows, Index n_first_class, Index n_same) {
        rows_ = rows;
        n_first_class_ = source_.within_class.rows > 0 ? n_first_class : 0;
        for (Index p = n_same / width; p * width < rows.size && !source_.points.is_wide; ++p) {
            panels_.pack(source_.points, rows.slice(p * width, (p + 1) * width), p);
        }
        forget();
        for (const Index i : source_.known_rows) {
            assign_slot(i);
        }
    }

    bool has(Index i) const { return slot_of_[i] >= 0; }
    Span<const T> operator[](Index i) const { return K_[slot_of_[i]]; }
    Index slot_of(Index i) const { return slot_of_[i]; }
    Matrix<const T> slots() const { return K_; }
    Index n_kept() const { return n_filled_; }
    bool can_compute_all() const { return n_filled_ == 0 && rows_.size <= K_.rows; }
    bool is_wide() const { return source_.points.is_wide; }
    double cost() const { return source_.cost; }
    // The rows that have been computed so far, for all problems.
    Index n_computed() const { return n_computed_; }

    // To add to the rows' scores: 0 for a row that is missing, and -∞ for any other.
    Span<T> missing() const { return missing_; }
    // Where the caller lists the rows for `compute_batch`.
    Span<Index> batch() const { return batch_; }

    struct Range {
        Index begin;
        Index end;
    };

    // The rows of a row's own class. Without a table `within_class`, all rows are one class.
    Range class_of(Index i) const {
        return i < n_first_class_ ? Range{0, n_first_class_} : Range{n_first_class_, rows_.size};
    }

    // Makes room for this many more rows: drops those with β = 0, or else all of them.
    void make_room(Span<const double> beta, Index n_rows) {
        if (K_.rows >= std::min(rows_.size, n_filled_ + n_rows)) {
            return;
        }
        for (Index slot = n_filled_ - 1; slot >= 0; --slot) {
            const Index i = owner_of_[slot];
            if (beta[i] == 0) {  // The last slot's row moves into its place.
                --n_filled_;
                std::memmove(K_[slot].data, K_[n_filled_].data, padded<T>(rows_.size) * sizeof(T));
                owner_of_[slot] = owner_of_[n_filled_];
                slot_of_[owner_of_[slot]] = slot;
                slot_of_[i] = -1;
                missing_[i] = 0;
            }
        }
        const auto spare = static_cast<double>(K_.rows - n_filled_ - n_rows);
        if (spare < least_spare_share * static_cast<double>(K_.rows)) {
            forget();
        }
    }

    // Computes the first `count` rows of the batch, for which there must be room.
    void compute_batch(Index count) {
        const Index first_slot = n_filled_;
        for (Index c = 0; c < count; ++c) {
            chosen_[c] = rows_[batch_[c]];
            assign_slot(batch_[c]);
        }
        if (is_wide()) {
            compute_wide(chosen_.first(count), first_slot);
        } else {
            compute_narrow(chosen_.first(count), first_slot);
        }
        n_computed_ += count;
    }

    // Computes those of these rows that are missing. All of them together must fit.
    void require_rows(Span<const double> beta, Span<const Index> wanted) {
        Index n_at_risk = 0;
        for (const Index i : wanted) {
            n_at_risk += static_cast<Index>(!has(i) || beta[i] == 0);
        }
        make_room(beta, n_at_risk);
        Index count = 0;
        for (const Index i : wanted) {
            if (!has(i)) {
                batch_[count++] = i;
            }
            if (count == batch_.size) {
                compute_batch(count);
                count = 0;
            }
        }
        if (count > 0) {
            compute_batch(count);
        }
    }

    // Computes all of K. Half of it is a mirror of the other half.
    void compute_all() {
        const Index n = rows_.size;
        for (Index p = 0; p < n; p += width) {
            const Index stop = std::min(p + width, n);
            if (is_wide()) {
                panels_.pack(source_.points, rows_.slice(p, stop), 0);
            }
            for (Index start = 0; start < stop; start += tile_size) {
                const auto some = rows_.slice(start, std::min(start + tile_size, stop));
                evaluate(some, is_wide() ? 0 : p / width);
                for (Index c = 0; c < some.size; ++c) {
                    store(K_[start + c], p, tile_[c]);
                }
                write_transposed(some.size, p, stop - p, start);
            }
        }
        for (Index i = 0; i < n; ++i) {
            assign_slot(i);
        }
        n_computed_ += n / 2;
    }

private:
    Index batch_size(Index most_rows) const {
        if (is_wide()) {  // A whole panel costs no more than one row.
            return K_.rows >= std::min(most_rows, 4 * width) ? width : usual_batch;
        }
        return panels_.bytes() < cached_panel_bytes ? usual_batch : largest_batch;
    }

    void forget() {
        n_filled_ = 0;
        slot_of_.fill(-1);
        missing_.first(slot_of_.size).fill(0);
    }

    void assign_slot(Index i) {
        require(n_filled_ < K_.rows && !has(i), "A row of K has no slot, or would have two.");
        slot_of_[i] = n_filled_;
        owner_of_[n_filled_++] = i;
        missing_[i] = -infinity<T>;
    }

    void evaluate(Span<const Index> chosen, Index panel) {
        tile_.evaluate(source_.formula, source_.points, chosen, panels_, panel);
    }

    // Writes each of the tile's first lanes along a slot, from the column `start` on.
    void write_transposed(Index count, Index first_slot, Index n_slots, Index start) {
        for (Index lane = 0; lane < n_slots; ++lane) {
            const Span<T> row = K_[first_slot + lane];
            for (Index c = 0; c < count; ++c) {
                row[start + c] = tile_.value(c, lane);
            }
        }
    }

    // The batch is the panel, and the problem's rows stream past it.
    void compute_wide(Span<const Index> chosen, Index first_slot) {
        panels_.pack(source_.points, chosen, 0);
        for (Index c = 0; c < chosen.size; ++c) {
            store(K_[first_slot + c], padded<T>(rows_.size) - width, Vector<T>(0));
        }
        for (Index start = 0; start < rows_.size; start += tile_size) {
            const Span<const Index> some = rows_.slice(start, start + tile_size);
            evaluate(some, 0);
            write_transposed(some.size, first_slot, chosen.size, start);
        }
    }

    // If the whole batch is of one class, its values with that class are copied from the table.
    void compute_narrow(Span<const Index> chosen, Index first_slot) {
        Range copied = class_of(batch_[0]);
        for (const Index i : batch_.first(chosen.size)) {
            if (source_.within_class.rows == 0 || i < copied.begin || i >= copied.end) {
                copied.end = copied.begin;
            }
        }
        for (Index p = 0; p < rows_.size; p += width) {
            if (p < copied.begin || p + width > copied.end) {
                evaluate(chosen, p / width);
                for (Index c = 0; c < chosen.size; ++c) {
                    store(K_[first_slot + c], p, tile_[c]);
                }
            }
        }
        for (Index c = 0; c < chosen.size && copied.begin < copied.end; ++c) {
            std::copy_n(source_.within_class[chosen[c]].data, copied.end - copied.begin,
                        K_[first_slot + c].data + copied.begin);
        }
    }

    Tile<T> tile_;
    KernelSource<T> source_;
    Matrix<T> K_;
    // The problem's rows. Wide ones are packed only when they are needed.
    Panels<T> panels_;
    Span<const Index> rows_;
    // Each row's slot or -1, and each slot's row. The first `n_filled_` slots are in use.
    Buffer<Index> slot_of_;
    Buffer<Index> owner_of_;
    Buffer<T> missing_;
    // A batch as rows of the problem, and as rows of the data set.
    Buffer<Index> batch_;
    Buffer<Index> chosen_;
    Index n_filled_ = 0;
    Index n_computed_ = 0;
    Index n_first_class_ = 0;
};

}  // namespace loops
