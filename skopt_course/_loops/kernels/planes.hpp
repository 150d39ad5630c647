// The values x'w of many linear models, each at the rows of its own problem.
//
// The sums |x|'|w| come with them, since the rounding error of x'w grows with those.

#pragma once

#include <cmath>

#include "kernels/rows.hpp"

namespace loops {

struct Product {
    double value;
    double size;
};

inline Product multiply_row(const PackedRows<double>& points, Index row, const double* w) {
    double value = 0;
    double size = 0;
    if (points.is_sparse()) {
        for (Index entry = points.starts[row]; entry < points.starts[row + 1]; ++entry) {
            const double term = points.values[entry] * w[points.features[entry]];
            value += term;
            size += std::abs(term);
        }
    } else {
        const double* x = points.dense_row(row);
#pragma omp simd reduction(+ : value, size)
        for (Index k = 0; k < points.n_features; ++k) {
            value += x[k] * w[k];
            size += std::abs(x[k] * w[k]);
        }
    }
    return {value, size};
}

// Row m of `planes` is a w of problem m modulo the number of problems. Its products with that
// problem's rows go to values[m] and sizes[m].
inline void multiply_planes(const PackedRows<double>& points, Matrix<const Index> rows,
                            const PackedRows<double>& planes, Matrix<double> values,
                            Matrix<double> sizes) {
    // A sparse w is spread out here while it is in use.
    const Buffer<double> spread(planes.is_sparse() ? planes.n_features : 0, 0.0);
    for (Index m = 0; m < planes.count(); ++m) {
        const Index start = planes.is_sparse() ? planes.starts[m] : 0;
        const Index stop = planes.is_sparse() ? planes.starts[m + 1] : 0;
        for (Index entry = start; entry < stop; ++entry) {
            spread[planes.features[entry]] += planes.values[entry];
        }
        const double* w = planes.is_sparse() ? spread.data : planes.dense_row(m);
        for (Index i = 0; i < rows.columns; ++i) {
            const Product product = multiply_row(points, rows[m % rows.rows][i], w);
            values[m][i] = product.value;
            sizes[m][i] = product.size;
        }
        for (Index entry = start; entry < stop; ++entry) {
            spread[planes.features[entry]] = 0;
        }
    }
}

}  // namespace loops
