// The matrix X̃'DX̃ of a Newton system, where X̃ = (X, constant) and D is diagonal.

#pragma once

#include "linear/rows.hpp"

namespace loops {

// Sets `out` to √D (x̃, v/D) for some rows, with an entry for each row v of `vectors`. BLAS's
// product of that with itself then holds X̃'DX̃ and each X̃'v.
inline void scale_rows(Matrix<const double> X, double constant, Span<const double> D,
                       Matrix<const double> vectors, Span<const Index> rows, Matrix<double> out) {
    const Index d = X.columns;
    for (Index position = 0; position < rows.size; ++position) {
        const Index i = rows[position];
        const double root = std::sqrt(D[i]);
        const Span<const double> x = X[i];
        const Span<double> scaled = out[position];
        Index j = 0;
        for (; j + short_lanes <= d; j += short_lanes) {
            store(scaled, j, root * ShortVector::at(&x[j]));
        }
        for (Index rest = 1; rest < short_lanes && j < d; ++rest, ++j) {
            scaled[j] = root * x[j];
        }
        scaled[d] = root * constant;
        const double inverse = 1 / root;
        for (Index v = 0; v < vectors.rows; ++v) {
            scaled[d + 1 + v] = vectors[v][i] * inverse;
        }
    }
}

// Adds D_i (x, 1)(x, 1)' to the upper triangle of `out`, for each sparse row x. The columns of a
// row must be increasing.
template <class Integer>
void add_outer_products(CompressedRows<Integer> X, Span<const double> D, Matrix<double> out) {
    const Index d = X.width;
    for (Index i = 0; i < D.size; ++i) {
        if (D[i] == 0) {
            continue;
        }
        const auto [first, stop] = X.range(i);
        // Backward, so that each column has been checked before the inner loop uses it.
        for (Index k = stop - 1; k >= first; --k) {
            const Span<double> sums = out[X.column(k)];
            const double scaled = D[i] * X.values[k];
            for_each_entry(
                k, stop, [&](Index other) { sums[X.columns[other]] += scaled * X.values[other]; });
            sums[d] += scaled;
        }
        out[d][d] += D[i];
    }
}

}  // namespace loops
