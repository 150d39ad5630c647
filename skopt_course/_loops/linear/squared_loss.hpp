// One trial of the line search in Newton's method, for the loss  Σ cost_i g_i²  with the shortfall
//
//     g = (1 - t f)₊  for a label t,    g = (|t - f| - ε)₊  for a target t
//
// NumPy would take a dozen passes over the rows for it.

#pragma once

#include "linear/dual.hpp"

namespace loops {

// The arrays have an entry for each row.
struct SquaredLoss {
    Span<const double> target;
    Span<const double> cost;
    bool is_classifier;
    double epsilon;
};

// For each row: f, minus the loss's slope in f, which is β, and the loss's curvature in f.
template <class T>
struct LossPoint {
    Span<T> outputs;
    Span<T> beta;
    Span<T> curvature;
};

struct LossSums {
    double loss;
    // The rate at which the loss falls along the step, and its curvature along the step.
    double descent;
    double curvature;
    // The rows that have a curvature, and those whose curvature the step has changed.
    double n_used;
    double n_changed;
};

// Sets `reached` to the point at which the outputs have moved by length * change.
inline LossSums move_outputs(SquaredLoss rows, LossPoint<const double> start,
                             Span<const double> change, double length, LossPoint<double> reached) {
    double loss = 0;
    double descent = 0;
    double curvature = 0;
    double n_used = 0;
    double n_changed = 0;
    const double label_factor = rows.is_classifier ? 1.0 : 0.0;
#pragma omp simd reduction(+ : loss, descent, curvature, n_used, n_changed)
    for (Index i = 0; i < change.size; ++i) {
        const double output = start.outputs[i] + length * change[i];
        const double residual = rows.target[i] - output;
        const double weight = 2 * rows.cost[i];
        const double if_outside = std::abs(residual) >= rows.epsilon ? weight : 0.0;
        const double own = label_factor * rows.target[i] * residual < 0 ? 0.0 : if_outside;
        const double excess = outside_tube(residual, rows.epsilon);
        const double beta = own * excess;
        reached.outputs[i] = output;
        reached.beta[i] = beta;
        reached.curvature[i] = own;
        loss += beta * excess / 2;
        descent += beta * change[i];
        curvature += own * change[i] * change[i];
        n_used += own > 0 ? 1.0 : 0.0;
        n_changed += own == start.curvature[i] ? 0.0 : 1.0;
    }
    return {loss, descent, curvature, n_used, n_changed};
}

}  // namespace loops
