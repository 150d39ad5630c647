// A copy of some rows x̃ = (x, constant), laid out for the sweeps of `sweeps.hpp`.
//
// A sparse column that only one of those rows has adds only to that row's own curvature, so the
// copy leaves it out. In text, that is most columns. Each row is padded with zeros to a multiple of
// four entries, which spares the sweeps two unpredictable branches.

#pragma once

#include <numeric>

#include "linear/rows.hpp"

namespace loops {

class GatheredRows {
public:
    // The position in x̃ of each column that is kept. The constant is the last.
    Buffer<Index> kept;
    // The squared length of each of those columns.
    Buffer<double> column_squares;
    // ‖x‖² and x'w of each row, over the columns that are left out.
    Buffer<double> own_squares;
    Buffer<double> own_outputs;

    GatheredRows(const Rows& X, double constant, Span<const Index> rows, Span<const double> w)
        : own_squares(rows.size, 0), own_outputs(rows.size, 0), is_dense_(X.is_dense()) {
        if (is_dense_) {
            gather_dense(X, constant, rows);
        } else {
            gather_sparse(X, constant, rows, w);
        }
    }

    // The number of columns, with the padding.
    Index width() const { return column_squares.size; }

    Rows rows() const {
        if (is_dense_) {
            return Rows(values_.table(own_squares.size, width()));
        }
        return Rows(CompressedRows<std::int32_t>{starts_, columns_, values_, width()});
    }

    // Multiplies each column by its factor, and returns the rows' squared lengths.
    Buffer<double> scale_columns(Span<const double> factors) const {
        Buffer<double> squares(own_squares.size);
        for (Index row = 0; row < squares.size; ++row) {
            double sum = 0;
            if (is_dense_) {
                const Span<double> x = values_.table(squares.size, width())[row];
#pragma omp simd reduction(+ : sum)
                for (Index j = 0; j < x.size; ++j) {
                    x[j] *= factors[j];
                    sum += x[j] * x[j];
                }
            } else {
                sum = sum_over_entries(starts_[row], starts_[row + 1], [&](Index k) {
                    const double scaled = values_[k] * factors[columns_[k]];
                    values_[k] = scaled;
                    return scaled * scaled;
                });
            }
            squares[row] = sum;
        }
        return squares;
    }

private:
    void gather_dense(const Rows& X, double constant, Span<const Index> rows) {
        const Index d = X.width();
        kept = Buffer<Index>(d + 1);
        std::iota(kept.begin(), kept.end(), Index{0});
        column_squares = Buffer<double>(round_up(d + 1, short_lanes), 0);
        values_ = Buffer<double>(rows.size * width());
        for (Index position = 0; position < rows.size; ++position) {
            X.prefetch_ahead(rows, position);
            const Span<const double> x = X.values(rows[position]);
            const Span<double> copy = values_.table(rows.size, width())[position];
            store(copy, width() - short_lanes, ShortVector(0));
            for (Index j = 0; j < d; ++j) {
                copy[j] = x[j];
                column_squares[j] += x[j] * x[j];
            }
            copy[d] = constant;
            column_squares[d] += constant * constant;
        }
    }

    void gather_sparse(const Rows& X, double constant, Span<const Index> rows,
                       Span<const double> w) {
        const Buffer<std::int32_t> numbers(X.width(), 0);
        const Index n_entries = number_shared_columns(X, rows, numbers);
        const auto constant_column = static_cast<std::int32_t>(kept.size - 1);
        starts_ = Buffer<Index>(rows.size + 1, 0);
        columns_ = Buffer<std::int32_t>(n_entries + short_lanes * rows.size);
        values_ = Buffer<double>(columns_.size);
        Index count = 0;
        for (Index position = 0; position < rows.size; ++position) {
            X.prefetch_ahead(rows, position);
            const Span<const std::int32_t> columns = X.columns(rows[position]);
            const Span<const double> values = X.values(rows[position]);
            double squares = 0;
            double output = 0;
            for (Index k = 0; k < values.size; ++k) {  // A branch here would be unpredictable.
                const std::int32_t number = numbers[columns[k]];
                const double value = values[k];
                const std::uint64_t is_own = static_cast<std::uint32_t>(number) >> 31U;
                const auto own = bit_cast<double>(bit_cast<std::uint64_t>(value) * is_own);
                columns_[count] = number;
                values_[count] = value;
                count += static_cast<Index>(1 - is_own);
                squares += own * own;
                output += own * w[columns[k]];
            }
            // Each zero of the padding has a column of its own, so that none waits for another.
            for (std::int32_t lane = 0; lane < short_lanes; ++lane) {
                columns_[count + lane] = constant_column + lane;
                values_[count + lane] = lane == 0 ? constant : 0.0;
            }
            count = round_up(count + 1, short_lanes);
            starts_[position + 1] = count;
            own_squares[position] = squares;
            own_outputs[position] = output;
        }
        column_squares = Buffer<double>(constant_column + short_lanes, 0);
        for_each_entry(0, count,
                       [&](Index k) { column_squares[columns_[k]] += values_[k] * values_[k]; });
    }

    // Sets `kept`, and turns `numbers` from zeros into each column's number in the copy, or -1.
    // Returns the number of the rows' entries.
    Index number_shared_columns(const Rows& X, Span<const Index> rows, Span<std::int32_t> numbers) {
        Index n_entries = 0;
        for (Index position = 0; position < rows.size; ++position) {
            X.prefetch_ahead(rows, position);
            const Span<const std::int32_t> columns = X.columns(rows[position]);
            for_each_entry(0, columns.size, [&](Index k) { ++numbers[columns[k]]; });
            n_entries += columns.size;
        }
        kept = Buffer<Index>(std::min(n_entries / 2, X.width()) + 1);
        std::int32_t count = 0;
        for (Index j = 0; j < numbers.size; ++j) {  // A branch here would be unpredictable.
            const auto is_shared = static_cast<std::int32_t>(numbers[j] > 1);
            numbers[j] = (count + 1) * is_shared - 1;
            kept[count] = j;
            count += is_shared;
        }
        kept[count] = X.width();
        kept.size = count + 1;
        return n_entries;
    }

    bool is_dense_;
    Buffer<Index> starts_;
    Buffer<std::int32_t> columns_;
    Buffer<double> values_;
};

}  // namespace loops
