// What both searches for the nearest centre share: all that is computed in float64.
//
// A row's label is the first j with the least ‖x - c_j‖_p^p, summed over the features in order.

#pragma once

#include "clustering/centres.hpp"

namespace loops::clustering {

using Label = std::int32_t;

template <class T>
struct WeightedRows {
    Matrix<const T> X;
    Span<const double> weights;
};

// What a search finds for each row.
struct Assignment {
    Span<Label> labels;
    // ‖x - c‖_p^p to the row's own centre.
    Span<double> distances;
    // A lower bound on ‖x - c‖_p to all other centres.
    Span<double> bounds;
};

// What is reused of the assignment before. It is empty if there was none.
struct OldAssignment {
    Span<const Label> labels;
    Span<const double> bounds;
};

// What a search adds up for each cluster.
struct Totals {
    // Σ w.
    Span<double> sizes;
    // The number of rows that came or went.
    Span<Index> changes;
    // Σ w (x - anchor), if p = 2.
    Matrix<double> sums;
};

struct Decision {
    Label label;
    // The norm to the second nearest centre.
    double second;
};

// Sets sums[j] to ‖x - c_j‖_p^p by its definition. `sums` is as long as the centres' columns.
template <class T>
void plain_distances(Span<const T> x, const Centres& centres, Span<double> sums) {
    using Strip = Vector<double, strip>;
    const RoundedProduct product;
    const Matrix<const double> columns = centres.columns();
    const bool is_squared = centres.p == 2;
    sums.fill(0);
    for (Index f = 0; f < x.size; ++f) {
        const Strip value = x[f];
        const Span<const double> column = columns[f];
        for (Index j = 0; j < sums.size; j += strip) {
            const Strip step = value - Strip::at(&column[j]);
            accumulate(sums, j, is_squared ? product(step, step) : magnitude(step));
        }
    }
}

// Settles a close call by the definition. `sums` is working memory for `plain_distances`.
template <class T>
Decision decide(Span<const T> x, const Centres& centres, Span<double> sums) {
    plain_distances(x, centres, sums);
    Label label = 0;
    double best = infinity<double>;
    double second = infinity<double>;
    for (Label j = 0; j < centres.count; ++j) {
        second = smaller_of(larger_of(sums[j], best), second);
        label = sums[j] < best ? j : label;
        best = smaller_of(sums[j], best);
    }
    return {label, root(second, centres.p)};
}

// One quad's part of a row's distance. For p = 2, the quad is also added to its cluster's sum.
// `position` is the quad's place in the padded centres.
template <int P>
LOOPS_INLINE Quad measure_quad(const Quad& x, const Quad& weight, Index position,
                               Span<const double> padded, Span<const double> anchors,
                               Span<double> sums) {
    const Quad step = x - load_quad(padded, position);
    if constexpr (P == 2) {
        accumulate(sums, position, (x - load_quad(anchors, position)) * weight);
    }
    return power<P>(step);
}

template <int P, class T>
void measure_in_norm(WeightedRows<T> rows, Span<const Index> chosen, double sign,
                     Span<const Label> labels, const Centres& centres, Span<double> sums,
                     Span<double> distances) {
    const QuadReader<T> read(rows.X);
    const Span<const double> padded = centres.padded().flat();
    const Span<const double> anchors = centres.anchors().flat();
    const Index d = rows.X.columns;
    const Index width = centres.width;
    for (const Index i : chosen) {
        const Index own = labels[i] * width;
        const Quad weight = sign * rows.weights[i];
        Quad sum = 0;
        Index f = 0;
        for (; f + quad <= d; f += quad) {
            prefetch(rows.X.data, i * d + f + prefetch_distance);
            sum += measure_quad<P>(read.whole(i, f), weight, own + f, padded, anchors, sums);
        }
        if (f < d) {
            sum += measure_quad<P>(read.last(i, f), weight, own + f, padded, anchors, sums);
        }
        distances[i] = total(sum);
    }
}

// Sets the chosen rows' distances to the centres with these labels. For p = 2, it also adds
// sign · w (x - anchor) to those centres' sums.
template <class T>
void measure(WeightedRows<T> rows, Span<const Index> chosen, double sign, Span<const Label> labels,
             const Centres& centres, Matrix<double> sums, Span<double> distances) {
    const auto run = centres.p == 2 ? measure_in_norm<2, T> : measure_in_norm<1, T>;
    run(rows, chosen, sign, labels, centres, sums.flat(), distances);
}

// Returns those of the rows whose labels have changed, which it moves to the front.
inline Span<Index> keep_moved(Span<Index> rows, Span<const Label> old_labels,
                              Span<const Label> labels) {
    Index n_moved = 0;
    for (const Index i : rows) {
        rows[n_moved] = i;
        n_moved += static_cast<Index>(labels[i] != old_labels[i]);
    }
    return rows.first(n_moved);
}

// Adds up the sizes and the changes, and returns the cost Σ w ‖x - c‖_p^p.
inline double count(Span<const double> weights, Span<const Label> old_labels, Assignment found,
                    Totals totals) {
    // Neighbouring rows often share a cluster. They take turns among several partial sums, so that
    // an addition need not wait for the one before it.
    const Buffer<double> partial_sizes(totals.sizes.size * quad, 0);
    Quad costs = 0;
    Index first = 0;
    for (; first + quad <= weights.size; first += quad) {
        costs += load_quad(weights, first) * load_quad(found.distances, first);
        for (Index lane = 0; lane < quad; ++lane) {
            partial_sizes[found.labels[first + lane] * quad + lane] += weights[first + lane];
        }
    }
    double cost = total(costs);
    for (Index i = first; i < weights.size; ++i) {
        cost += weights[i] * found.distances[i];
        totals.sizes[found.labels[i]] += weights[i];
    }
    for (Index j = 0; j < totals.sizes.size; ++j) {
        totals.sizes[j] += total(load_quad(partial_sizes, j * quad));
    }
    for (Index i = 0; i < old_labels.size; ++i) {
        if (found.labels[i] != old_labels[i]) {
            ++totals.changes[found.labels[i]];
            ++totals.changes[old_labels[i]];
        }
    }
    return cost;
}

}  // namespace loops::clustering
