// Single passes over a sparse matrix, where SciPy's are slow.

#pragma once

#include "linear/rows.hpp"

namespace loops {

// w += X'β. A row whose β is zero is not read.
template <class Integer>
void add_sparse_rows(CompressedRows<Integer> X, Span<const double> beta, Span<double> w) {
    for (Index row = 0; row < beta.size; ++row) {
        const double factor = beta[row];
        if (factor != 0) {
            const auto [first, stop] = X.range(row);
            for_each_entry(first, stop, [&](Index k) { w[X.column(k)] += factor * X.values[k]; });
        }
    }
}

// Copies each row's entries in the order of their columns. Returns false, and leaves the copy
// unfinished, if a row has a column twice.
//
// An entry's place is the number of smaller columns in its row. That takes quadratic time, but
// has no branches and fills the vector registers, so it beats other sorts on short rows.
template <class Integer>
bool sort_rows(CompressedRows<Integer> X, Span<Integer> columns, Span<double> values) {
    constexpr Index batch = 16;
    for (Index row = 0; row < X.count(); ++row) {
        const auto [first, stop] = X.range(row);
        Index sum_of_places = 0;
        for (Index start = first; start < stop; start += batch) {
            // The batch may reach into the next row, whose places are not used.
            Integer own[batch] = {};
            Integer places[batch] = {};
            if (start + batch <= X.columns.size) {
                std::copy_n(&X.columns[start], batch, own);
            } else {
                std::copy(&X.columns[start], X.columns.end(), own);
            }
            for (const Integer other : X.columns.slice(first, stop)) {
#pragma omp simd
                for (Index lane = 0; lane < batch; ++lane) {
                    places[lane] += static_cast<Integer>(other < own[lane]);
                }
            }
            for (Index lane = 0; lane < std::min(batch, stop - start); ++lane) {
                columns[first + places[lane]] = own[lane];
                values[first + places[lane]] = X.values[start + lane];
                sum_of_places += places[lane];
            }
        }
        if (2 * sum_of_places != (stop - first) * (stop - first - 1)) {
            return false;
        }
    }
    return true;
}

}  // namespace loops
