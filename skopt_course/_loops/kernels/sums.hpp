// Products with a kernel matrix, and whole rows of it.

#pragma once

#include "kernels/bands.hpp"

namespace loops {

// Functions f_m = Σ_c weights[m][c] k(·, z_c), where z_c is row chosen[c] of `support`.
template <class T>
struct Expansion {
    PackedRows<T> support;
    Span<const Index> chosen;
    Matrix<const T> weights;
    // Group g is the c from bounds[g] up to bounds[g + 1]. Each group is summed apart.
    Span<const Index> bounds;
};

// Adds Σ_c weights[m][start + c] tile[c] to out[m] at a position, for each m.
template <class T>
LOOPS_INLINE void add_tile(const Tile<T>& tile, Index count, Matrix<const T> weights, Index start,
                           Matrix<double> out, Index position) {
    Index m = 0;
    for (; m + 4 <= weights.rows; m += 4) {  // Four functions share each load of the tile.
        Vector<T> sum0 = 0;
        Vector<T> sum1 = 0;
        Vector<T> sum2 = 0;
        Vector<T> sum3 = 0;
        for (Index c = 0; c < count; ++c) {
            const Vector<T> k = tile[c];
            sum0 += weights[m][start + c] * k;
            sum1 += weights[m + 1][start + c] * k;
            sum2 += weights[m + 2][start + c] * k;
            sum3 += weights[m + 3][start + c] * k;
        }
        accumulate(out[m], position, sum0);
        accumulate(out[m + 1], position, sum1);
        accumulate(out[m + 2], position, sum2);
        accumulate(out[m + 3], position, sum3);
    }
    for (; m < weights.rows; ++m) {  // Two sums, so that an addition need not wait for the last.
        Vector<T> even = 0;
        Vector<T> odd = 0;
        for (Index c = 0; c + 1 < count; c += 2) {
            even += weights[m][start + c] * tile[c];
            odd += weights[m][start + c + 1] * tile[c + 1];
        }
        if (count % 2 == 1) {
            even += weights[m][start + count - 1] * tile[count - 1];
        }
        accumulate(out[m], position, even + odd);
    }
}

// `add_tile` for each panel of a band.
template <class T>
void add_band(const Band<T>& band, Index count, Matrix<const T> weights, Index start,
              Matrix<double> out, Index position) {
    for (Index p = 0; p < band.n_panels(); ++p) {
        add_tile(band[p], count, weights, start, out, position + p * lanes<T>);
    }
}

// Adds group g's part of f_m(rows[i]) to out[g][m][first + i].
//
// A tile's sum has the precision of the data, and the sum of the tiles is float64.
template <class T>
void add_sums(const Formula& formula, const PackedRows<T>& points, Span<const Index> rows,
              const Expansion<T>& expansion, Matrices<double> out, Index first) {
    const auto& [support, chosen, weights, bounds] = expansion;
    Band<T> band(formula, points, support.is_wide);
    for (Index i = 0; i < rows.size; i += band.capacity()) {
        band.pack(rows.slice(i, i + band.capacity()));
        for (Index group = 0; group < out.count; ++group) {
            for (Index start = bounds[group]; start < bounds[group + 1]; start += tile_size) {
                const Index stop = std::min(start + tile_size, bounds[group + 1]);
                band.evaluate(support, chosen.slice(start, stop));
                add_band(band, stop - start, weights, start, out[group], first + i);
            }
        }
    }
}

// Sets out[slots[c]][first + i] to k(rows[i], chosen[c]).
template <class T>
void write_rows(const Formula& formula, const PackedRows<T>& points, Span<const Index> rows,
                Span<const Index> chosen, Span<const Index> slots, Matrix<T> out, Index first) {
    Band<T> band(formula, points, points.is_wide);
    for (Index i = 0; i < rows.size; i += band.capacity()) {
        band.pack(rows.slice(i, i + band.capacity()));
        for (Index start = 0; start < chosen.size; start += tile_size) {
            const Span<const Index> some = chosen.slice(start, start + tile_size);
            band.evaluate(points, some);
            for (Index c = 0; c < some.size; ++c) {
                for (Index p = 0; p < band.n_panels(); ++p) {
                    store(out[slots[start + c]], first + i + p * lanes<T>, band[p][c]);
                }
            }
        }
    }
}

// Adds Σ_c weights[c] K[slots[c]] to `out`, in the whole vectors from `first` up to `stop`.
template <class T, class Weight>
void add_rows(Matrix<const T> K, Span<const Index> slots, Span<const Weight> weights, Index first,
              Index stop, Span<double> out) {
    // The processor prefetches only so many rows at once, each as a stream.
    constexpr Index streams = 8;
    for (Index start = 0; start < slots.size; start += streams) {
        const Index end = std::min(start + streams, slots.size);
        for (Index p = first; p < stop; p += lanes<T>) {
            Vector<T> sum = 0;
            for (Index c = start; c < end; ++c) {
                sum += static_cast<T>(weights[c]) * load(K[slots[c]], p);
            }
            accumulate(out, p, sum);
        }
    }
}

}  // namespace loops
