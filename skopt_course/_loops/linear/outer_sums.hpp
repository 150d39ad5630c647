// Σ_i factor_i x̃_i x̃_i' with x̃ = (x, constant), for dense rows that have few nonzeros.
//
// Only a row's nonzeros add to the sum, and each adds whole vectors from the diagonal on.

#pragma once

#include "linear/rows.hpp"

namespace loops {

// Sets out[m] to the sum with the factors in row m.
inline void outer_sums(Matrix<const double> X, double constant, Matrix<const double> factors,
                       Matrices<double> out) {
    // Longer vectors would be mostly padding.
    constexpr Index width = std::min(lanes<double>, long_lanes);
    const Index order = X.columns + 1;
    const Index stride = round_up(order, width);
    const Buffer<double> row(stride, 0);
    const Buffer<Index> nonzeros(order);
    const Buffer<double> memory(order * stride);
    const Matrix<double> sums = memory.table(order, stride);
    row[order - 1] = constant;
    for (Index m = 0; m < factors.rows; ++m) {
        memory.fill(0);
        for (Index i = 0; i < X.rows; ++i) {
            const double factor = factors[m][i];
            if (factor == 0) {
                continue;
            }
            const Span<const double> x = X[i];
            Index count = 0;
            for_each_entry(0, x.size, [&](Index j) {  // A branch here would be unpredictable.
                const double value = x[j];
                row[j] = value;
                nonzeros[count] = j;
                count += static_cast<Index>(std::abs(value) > 0);
            });
            nonzeros[count++] = x.size;
            for (const Index j : nonzeros.first(count)) {
                const double scaled = factor * row[j];
                for (Index p = j - j % width; p < stride; p += width) {
                    accumulate(sums[j], p, scaled * Vector<double, width>::at(&row[p]));
                }
            }
        }
        for (Index j = 0; j < order; ++j) {
            for (Index k = j; k < order; ++k) {
                out[m][j][k] = out[m][k][j] = sums[j][k];
            }
        }
    }
}

}  // namespace loops
