// The rows of a linear model's data, and the two things that sweeps do with one: x'w, and w += c x.

#pragma once

#include "base/vector.hpp"

namespace loops {

// Dense rows go in long vectors, then in short ones, then number by number. Both functions cut a
// row alike, so that the processor can hand what one has just stored to the other's loads.
constexpr Index long_lanes = 16;
constexpr Index short_lanes = 4;
using LongVector = Vector<double, long_lanes>;
using ShortVector = Vector<double, short_lanes>;

// x'w, over the length of x.
LOOPS_INLINE double dot(Span<const double> x, Span<const double> w) {
    assert(x.size <= w.size);
    Index k = 0;
    double sum = 0;
    if (x.size >= long_lanes) {
        LongVector sums = 0;
        for (; k + long_lanes <= x.size; k += long_lanes) {
            sums += LongVector::at(&x[k]) * LongVector::at(&w[k]);
        }
        sum = total(sums);
    }
    if (k + short_lanes <= x.size) {
        ShortVector sums = 0;
        for (; k + short_lanes <= x.size; k += short_lanes) {
            sums += ShortVector::at(&x[k]) * ShortVector::at(&w[k]);
        }
        sum += total(sums);
    }
    for (Index rest = 1; rest < short_lanes && k < x.size; ++rest, ++k) {
        sum += x[k] * w[k];
    }
    return sum;
}

// w += factor x, over the length of x.
LOOPS_INLINE void add_multiple(double factor, Span<const double> x, Span<double> w) {
    Index k = 0;
    for (; k + long_lanes <= x.size; k += long_lanes) {
        accumulate(w, k, factor * LongVector::at(&x[k]));
    }
    for (; k + short_lanes <= x.size; k += short_lanes) {
        accumulate(w, k, factor * ShortVector::at(&x[k]));
    }
    for (Index rest = 1; rest < short_lanes && k < x.size; ++rest, ++k) {
        w[k] += factor * x[k];
    }
}

// Calls body(k) for each k from `first` up to `stop`. The work on a sparse entry is so short that
// counting in fours saves a good part of the time, and GCC does not do that by itself.
template <class Body>
LOOPS_INLINE void for_each_entry(Index first, Index stop, Body body) {
    Index k = first;
    for (; k + 4 <= stop; k += 4) {
        body(k);
        body(k + 1);
        body(k + 2);
        body(k + 3);
    }
    for (; k < stop; ++k) {
        body(k);
    }
}

// The sum of term(k) over the same range. Only one addition in four waits for the sum so far.
template <class Term>
LOOPS_INLINE double sum_over_entries(Index first, Index stop, Term term) {
    Index k = first;
    double sum = 0;
    for (; k + 4 <= stop; k += 4) {
        sum += (term(k) + term(k + 1)) + (term(k + 2) + term(k + 3));
    }
    for (; k < stop; ++k) {
        sum += term(k);
    }
    return sum;
}

// A matrix in CSR form, whose positions nobody has checked. It is for loops that read an entry only
// once, where a check on the way costs far less than a pass of its own.
template <class Integer>
struct CompressedRows {
    Span<const Index> starts;
    Span<const Integer> columns;
    Span<const double> values;
    Index width;

    // The positions of a row's entries.
    struct Range {
        Index first;
        Index stop;
    };

    Index count() const { return starts.size - 1; }

    LOOPS_INLINE Range range(Index row) const {
        require(0 <= row && row < count(), "A row is out of range.");
        const Range entries{starts[row], starts[row + 1]};
        require(0 <= entries.first && entries.first <= entries.stop && entries.stop <= values.size,
                "The start of a row is out of range.");
        return entries;
    }

    LOOPS_INLINE Index column(Index position) const {
        const auto j = static_cast<Index>(columns[position]);
        require(static_cast<std::size_t>(j) < static_cast<std::size_t>(width),
                "A column is out of range.");
        return j;
    }
};

// Dense or sparse rows for loops that sweep them many times. The positions are checked only once.
class Rows {
public:
    explicit Rows(Matrix<const double> X)
        : values_(X.flat()), count_(X.rows), width_(X.columns), is_dense_(true) {}

    explicit Rows(const CompressedRows<std::int32_t>& X)
        : starts_(X.starts),
          columns_(X.columns),
          values_(X.values),
          count_(X.count()),
          width_(X.width),
          is_dense_(false) {
        require(
            are_below(starts_, values_.size + 1) && std::is_sorted(starts_.begin(), starts_.end()),
            "The start of a row is out of range.");
        require(are_below(columns_.slice(starts_[0], starts_[count_]), width_),
                "A column is out of range.");
    }

    Index count() const { return count_; }
    Index width() const { return width_; }
    bool is_dense() const { return is_dense_; }

    // A row's entries, and those of a sparse row's columns that they are in.
    Span<const double> values(Index row) const {
        return is_dense_ ? dense_row(row) : values_.slice(starts_[row], starts_[row + 1]);
    }
    Span<const std::int32_t> columns(Index row) const {
        return columns_.slice(starts_[row], starts_[row + 1]);
    }

    // x'w for a row x.
    LOOPS_INLINE double times(Index row, Span<const double> w) const {
        if (is_dense_) {
            return dot(dense_row(row), w);
        }
        return sum_over_entries(starts_[row], starts_[row + 1],
                                [&](Index k) { return values_[k] * w[columns_[k]]; });
    }

    // w += factor x for a row x.
    LOOPS_INLINE void add(Index row, double factor, Span<double> w) const {
        if (is_dense_) {
            add_multiple(factor, dense_row(row), w);
            return;
        }
        for_each_entry(starts_[row], starts_[row + 1],
                       [&](Index k) { w[columns_[k]] += factor * values_[k]; });
    }

    // Starts to fetch where a row begins, which `prefetch_entries` reads.
    LOOPS_INLINE void prefetch_start(Index row) const {
        if (!is_dense_) {
            prefetch(starts_.data, row);
        }
    }

    // Starts to fetch a row's first entries. The processor then goes on by itself.
    LOOPS_INLINE void prefetch_entries(Index row) const {
        constexpr Index entries = 64;
        const Index first = is_dense_ ? row * width_ : starts_[row];
        for (Index k = 0; k < entries; k += cache_line / sizeof(double)) {
            prefetch(values_.data, first + k);
        }
        for (Index k = 0; k < entries && !is_dense_; k += cache_line / sizeof(std::int32_t)) {
            prefetch(columns_.data, first + k);
        }
    }

    // For a loop that is at this position of `rows`, starts to fetch the rows that come soon.
    LOOPS_INLINE void prefetch_ahead(Span<const Index> rows, Index position) const {
        constexpr Index ahead = 4;
        if (position + 2 * ahead < rows.size) {
            prefetch_start(rows[position + 2 * ahead]);
            prefetch_entries(rows[position + ahead]);
        }
    }

private:
    Span<const double> dense_row(Index row) const { return {values_.data + row * width_, width_}; }

    Span<const Index> starts_;
    Span<const std::int32_t> columns_;
    Span<const double> values_;
    Index count_;
    Index width_;
    bool is_dense_;
};

}  // namespace loops
