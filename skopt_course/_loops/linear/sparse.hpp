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

// Sets each row of `out` to Xw, where w is the start of the same row of `weights`.
template <class Integer>
void sparse_outputs(CompressedRows<Integer> X, Matrix<const double> weights, Matrix<double> out) {
    for (Index model = 0; model < out.rows; ++model) {
        const Span<const double> w = weights[model];
        for (Index row = 0; row < X.count(); ++row) {
            const auto [first, stop] = X.range(row);
            out[model][row] = sum_over_entries(
                first, stop, [&](Index k) { return X.values[k] * w[X.column(k)]; });
        }
    }
}

// Whether a row has a column twice. Unlike SciPy's test, it needs no sorted rows.
template <class Integer>
bool has_duplicates(CompressedRows<Integer> X) {
    // For each column, the last row that has it, counted from 1.
    const Buffer<std::make_unsigned_t<Integer>> last_rows(X.width, 0);
    Index n_duplicates = 0;
    for (Index row = 0; row < X.count(); ++row) {
        const auto [first, stop] = X.range(row);
        const auto mark = static_cast<std::make_unsigned_t<Integer>>(row + 1);
        for_each_entry(first, stop, [&](Index k) {
            auto& last_row = last_rows[X.column(k)];
            n_duplicates += static_cast<Index>(last_row == mark);
            last_row = mark;
        });
    }
    return n_duplicates > 0;
}

}  // namespace loops
