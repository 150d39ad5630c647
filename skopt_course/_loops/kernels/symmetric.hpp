// Kβ in float64, for many principal submatrices K and several vectors β for each.
//
// Only the columns of support vectors, where some β is not zero, are computed. A value between two
// support vectors is computed once and used for both. If the submatrices are pairs of classes,
//
//     K = | K_aa  K_ab |
//         | K_ba  K_bb |,
//
// the block K_aa serves all the pairs of class a at once, and K_ab is the transpose of K_ba.
//
// A large block is cut into *stripes*, whose sums add up to the whole. Each adds to the sums of all
// support vectors, so stripes that run at the same time need outputs of their own.

#pragma once

#include <vector>

#include "kernels/sums.hpp"

namespace loops {

struct Submatrices {
    // Submatrix p is at the first sizes[p] of rows[p].
    Matrix<const Index> rows;
    Span<const Index> sizes;
    // If each is a pair of whole classes, the class of each of those rows. Otherwise it is empty.
    Matrix<const Index> classes;
    // β by vector, submatrix and row.
    Matrices<const double> beta;

    bool are_pairs() const { return classes.rows > 0; }
    Index first_class(Index p) const { return classes[p][0]; }
    // Searching from the end is quick for sorted rows too.
    Index second_class(Index p) const {
        Index i = sizes[p] - 1;
        while (i > 0 && classes[p][i] == first_class(p)) {
            --i;
        }
        require(i > 0, "A pair has only one class.");
        return classes[p][i];
    }
};

struct Stripe {
    Index index;
    Index count;
};

// Where the rows of a block's side stand in one submatrix.
class Placement {
public:
    // All rows of a submatrix. They need no list, which each stripe of a large one would repeat.
    Placement(const Submatrices& all, Index p) : submatrix_(p), size_(all.sizes[p]) {}

    // The rows of one class.
    Placement(const Submatrices& all, Index p, Index own_class)
        : submatrix_(p), size_(0), positions_(all.sizes[p]) {
        for (Index i = 0; i < all.sizes[p]; ++i) {  // A branch would often be mispredicted.
            positions_[size_] = i;
            size_ += all.classes[p][i] == own_class ? 1 : 0;
        }
    }

    Index submatrix() const { return submatrix_; }
    Index size() const { return size_; }
    Index operator[](Index i) const { return positions_.empty() ? i : positions_[i]; }

private:
    Index submatrix_;
    Index size_;
    std::vector<Index> positions_;
};

// The rows on one side of a block, with weights and sums for each *function*: that is, for each
// placement and each β.
//
// The support vectors come first, and then the stripe's share of the other rows.
class BlockSide {
public:
    BlockSide(const Submatrices& all, std::vector<Placement> placements, Stripe stripe)
        : placements_(std::move(placements)), n_vectors_(all.beta.count) {
        order_rows(all, stripe);
        const Index n_functions = n_vectors_ * static_cast<Index>(placements_.size());
        // A whole vector may be read or written from any row on.
        const Index n_weights = n_support_ + lanes<double>;
        const Index n_sums = rows_.size + lanes<double>;
        weight_memory_ = Buffer<double>(n_functions * n_weights, 0.0);
        sum_memory_ = Buffer<double>(n_functions * n_sums, 0.0);
        weights_ = weight_memory_.table(n_functions, n_weights);
        sums_ = sum_memory_.table(n_functions, n_sums);
        for_each_entry(n_support_, [&](Index function, Index i, Index v, Index p, Index position) {
            weights_[function][i] = all.beta[v][p][position];
        });
    }

    Span<const Index> rows() const { return rows_; }
    Span<const Index> support() const { return rows_.first(n_support_); }
    Matrix<const double> weights() const { return weights_; }
    Matrix<double> sums() const { return sums_; }

    void add_sums_to(Matrices<double> out) const {
        for_each_entry(rows_.size, [&](Index function, Index i, Index v, Index p, Index position) {
            out[v][p][position] += sums_[function][i];
        });
    }

private:
    static bool have_same_rows(const Submatrices& all, const Placement& a, const Placement& b) {
        bool are_same = a.size() == b.size();
        for (Index i = 0; are_same && i < a.size(); ++i) {
            are_same = all.rows[a.submatrix()][a[i]] == all.rows[b.submatrix()][b[i]];
        }
        return are_same;
    }

    void order_rows(const Submatrices& all, Stripe stripe) {
        const Placement& first = placements_.front();
        const Index n = first.size();
        const Buffer<bool> is_support(n, false);
        for (const Placement& placement : placements_) {
            require(&placement == &first || have_same_rows(all, placement, first),
                    "A class must have the same rows in each of its pairs.");
            for (Index v = 0; v < n_vectors_; ++v) {
                const Span<const double> beta = all.beta[v][placement.submatrix()];
                for (Index i = 0; i < n; ++i) {
                    is_support[i] |= beta[placement[i]] != 0;
                }
            }
        }
        order_ = Buffer<Index>(n + 1);
        for (Index i = 0; i < n; ++i) {
            order_[n_support_] = i;
            n_support_ += is_support[i] ? 1 : 0;
        }
        Index count = n_support_;
        const Index stop = n * (stripe.index + 1) / stripe.count;
        for (Index i = n * stripe.index / stripe.count; i < stop; ++i) {
            order_[count] = i;
            count += is_support[i] ? 0 : 1;
        }
        rows_ = Buffer<Index>(count);
        for (Index i = 0; i < count; ++i) {
            rows_[i] = all.rows[first.submatrix()][first[order_[i]]];
        }
    }

    // Visits the first rows of each function, with their vector, submatrix and position in β.
    template <class Visit>
    void for_each_entry(Index n_rows, Visit visit) const {
        Index function = 0;
        for (const Placement& placement : placements_) {
            for (Index v = 0; v < n_vectors_; ++v, ++function) {
                for (Index i = 0; i < n_rows; ++i) {
                    visit(function, i, v, placement.submatrix(), placement[order_[i]]);
                }
            }
        }
    }

    std::vector<Placement> placements_;
    Index n_vectors_;
    Index n_support_ = 0;
    // For each of the side's rows, its index in a placement, and in the data.
    Buffer<Index> order_;
    Buffer<Index> rows_;
    Buffer<double> weight_memory_;
    Buffer<double> sum_memory_;
    Matrix<double> weights_;
    Matrix<double> sums_;
};

// Adds one stripe of the products with some blocks to `out`, which has the shape of β.
class BlockProducts {
public:
    BlockProducts(const Formula& formula, const PackedRows<double>& points, const Submatrices& all,
                  Stripe stripe, Matrices<double> out)
        : band_(formula, points, points.is_wide),
          form_(formula.form),
          points_(points),
          all_(all),
          stripe_(stripe),
          out_(out) {}

    // A whole submatrix.
    void add_whole(Index p) { add_diagonal_block({Placement(all_, p)}); }

    // K_aa, for all pairs of this class.
    void add_within_class(Index own_class) {
        std::vector<Placement> placements;
        for (Index p = 0; p < all_.sizes.size; ++p) {
            if (all_.first_class(p) == own_class || all_.second_class(p) == own_class) {
                placements.emplace_back(all_, p, own_class);
            }
        }
        if (!placements.empty()) {
            add_diagonal_block(std::move(placements));
        }
    }

    // K_ab and K_ba of a pair.
    void add_between_classes(Index p) {
        Placement first(all_, p, all_.first_class(p));
        Placement second(all_, p, all_.second_class(p));
        require(first.size() + second.size() == all_.sizes[p], "A pair has a third class.");
        const BlockSide a = checked_side({std::move(first)});
        const BlockSide b = checked_side({std::move(second)});
        add_support_rows(a, b);
        if (!mirrors()) {
            add_support_rows(b, a);
        }
        add_other_rows(a, b);
        add_other_rows(b, a);
        a.add_sums_to(out_);
        b.add_sums_to(out_);
    }

private:
    // A caller's table may be symmetric only roughly, so it is read as the solvers read it.
    bool mirrors() const { return form_ != Form::table; }

    BlockSide checked_side(std::vector<Placement> placements) const {
        BlockSide side(all_, std::move(placements), stripe_);
        check_rows(points_, side.rows(), form_);
        return side;
    }

    void add_diagonal_block(std::vector<Placement> placements) {
        const BlockSide side = checked_side(std::move(placements));
        add_support_rows(side, side);
        add_other_rows(side, side);
        side.add_sums_to(out_);
    }

    // The values between the support vectors of two sides, which count for both. The stripes take
    // turns at the bands, since those of a triangle differ in length.
    void add_support_rows(const BlockSide& own, const BlockSide& other) {
        const Index height = band_.capacity();
        const Span<const Index> rows = own.support();
        for (Index i = stripe_.index * height; i < rows.size; i += stripe_.count * height) {
            band_.pack(rows.slice(i, i + height));
            Span<const Index> columns = other.support();
            Index n_mirrored = mirrors() ? columns.size : 0;
            if (mirrors() && &own == &other) {  // The band ends with its square on the diagonal.
                columns = columns.first(i + height);
                n_mirrored = i;
            }
            for (Index start = 0; start < columns.size; start += tile_size) {
                const Span<const Index> chosen = columns.slice(start, start + tile_size);
                band_.evaluate(points_, chosen);
                add_band(band_, chosen.size, other.weights(), start, own.sums(), i);
                const Index count = std::min(chosen.size, n_mirrored - start);
                add_transposed(count, own.weights(), i, other.sums(), start);
            }
        }
        // The last panel has spilled its unused lanes into the sums that follow.
        for (Index function = 0; function < own.sums().rows; ++function) {
            own.sums()[function].slice(rows.size, rows.size + lanes<double>).fill(0.0);
        }
    }

    // The values between one side's rows with β = 0 and the other's support vectors.
    void add_other_rows(const BlockSide& own, const BlockSide& other) {
        const Span<const Index> columns = other.support();
        for (Index i = own.support().size; i < own.rows().size; i += band_.capacity()) {
            band_.pack(own.rows().slice(i, i + band_.capacity()));
            for (Index start = 0; start < columns.size; start += tile_size) {
                const Span<const Index> chosen = columns.slice(start, start + tile_size);
                band_.evaluate(points_, chosen);
                add_band(band_, chosen.size, other.weights(), start, own.sums(), i);
            }
        }
    }

    // Adds Σ_i weights[function][first + i] k(row i of the band, c) to sums[function][start + c].
    void add_transposed(Index count, Matrix<const double> weights, Index first, Matrix<double> sums,
                        Index start) const {
        constexpr Index n_panels = Band<double>::most_panels;
        for (Index function = 0; function < weights.rows; ++function) {
            // A fixed number of panels keeps their weights in registers. One that the band lacks
            // stands for the first, with weights of zero.
            Vector<double> own[n_panels];
            const Tile<double>* tiles[n_panels];
            for (Index p = 0; p < n_panels; ++p) {
                const bool is_used = p < band_.n_panels();
                own[p] = is_used ? load(weights[function], first + p * lanes<double>) : 0.0;
                tiles[p] = &band_[is_used ? p : 0];
            }
            const Span<double> out = sums[function];
            for (Index c = 0; c < count; ++c) {
                Vector<double> sum = own[0] * (*tiles[0])[c];
                for (Index p = 1; p < n_panels; ++p) {
                    sum += own[p] * (*tiles[p])[c];
                }
                out[start + c] += total(sum);
            }
        }
    }

    Band<double> band_;
    Form form_;
    PackedRows<double> points_;
    Submatrices all_;
    Stripe stripe_;
    Matrices<double> out_;
};

}  // namespace loops
