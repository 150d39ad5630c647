// Tables of ‖x_i - c_j‖_p^p that no matrix product gives.

#pragma once

#include "clustering/assignment.hpp"

namespace loops::clustering {

// Sets table[i][j] to ‖X[i] - c_j‖_p^p by its definition.
template <class T>
void fill_plain_table(Matrix<const T> X, const Centres& centres, Matrix<double> table) {
    const Buffer<double> sums(centres.columns().columns);
    for (Index i = 0; i < X.rows; ++i) {
        plain_distances(X[i], centres, sums);
        std::copy_n(sums.begin(), centres.count, table[i].begin());
    }
}

// The arrays of a CSR matrix.
template <class T, class Feature>
struct SparseRows {
    Span<const T> values;
    Span<const Feature> features;
    Span<const Index> starts;
};

// Adds Σ_f (|x_f - c_f|^p - |c_f|^p), over row i's stored features, to table[i][j]. That turns
// centre j's distance from zero into its distance from the row. `columns` is the centres
// transposed.
template <class T, class Feature>
void add_stored_entries(SparseRows<T, Feature> X, Matrix<const double> columns, int p,
                        Matrix<double> table) {
    for (Index i = 0; i < table.rows; ++i) {
        const Span<double> out = table[i];
        for (Index entry = X.starts[i]; entry < X.starts[i + 1]; ++entry) {
            const double x = X.values[entry];
            const Span<const double> c = columns[X.features[entry]];
            for (Index j = 0; j < c.size; ++j) {
                out[j] += p == 2 ? x * (x - 2 * c[j]) : std::abs(x - c[j]) - std::abs(c[j]);
            }
        }
    }
}

// `fill_absolute_distances` needs at least this many features.
constexpr Index fewest_features = 32;

// Sets table[i][first + j] to ‖A[i] - B[j]‖₁. Four rows of A share each load from B.
inline void fill_absolute_distances(Matrix<const float> A, Matrix<const float> B, Index first,
                                    Matrix<float> table) {
    constexpr Index features_at_once = std::min(lanes<float>, fewest_features);
    using Floats = Vector<float, features_at_once>;
    // The last load overlaps the one before it. The lanes that they share count only once.
    const Index last = A.columns - features_at_once;
    const auto shared = static_cast<float>(round_up(last, features_at_once) - last);
    const Floats counts =
        where_greater(shared, lane_numbers<float, features_at_once>(), 0.0F, 1.0F);
    for (Index j = 0; j < B.rows; ++j) {
        for (Index i0 = 0; i0 < A.rows; i0 += 4) {
            const Index i1 = std::min(i0 + 1, A.rows - 1);
            const Index i2 = std::min(i0 + 2, A.rows - 1);
            const Index i3 = std::min(i0 + 3, A.rows - 1);
            const Floats end = Floats::at(&B[j][last]);
            Floats sum0 = counts * magnitude(Floats::at(&A[i0][last]) - end);
            Floats sum1 = counts * magnitude(Floats::at(&A[i1][last]) - end);
            Floats sum2 = counts * magnitude(Floats::at(&A[i2][last]) - end);
            Floats sum3 = counts * magnitude(Floats::at(&A[i3][last]) - end);
            for (Index f = 0; f < last; f += features_at_once) {
                const Floats b = Floats::at(&B[j][f]);
                sum0 += magnitude(Floats::at(&A[i0][f]) - b);
                sum1 += magnitude(Floats::at(&A[i1][f]) - b);
                sum2 += magnitude(Floats::at(&A[i2][f]) - b);
                sum3 += magnitude(Floats::at(&A[i3][f]) - b);
            }
            table[i0][first + j] = total(sum0);
            table[i1][first + j] = total(sum1);
            table[i2][first + j] = total(sum2);
            table[i3][first + j] = total(sum3);
        }
    }
}

}  // namespace loops::clustering
