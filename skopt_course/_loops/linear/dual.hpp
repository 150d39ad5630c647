// The dual of one linear model on the rows x̃ = (x, constant):
//
//     max t'β - ε‖β‖₁ - ‖X̃'β‖²/2 - Σ softness β²/2,    lower ≤ β ≤ upper
//
// A free intercept has no share in the norm, and asks for Σβ = 0 instead.

#pragma once

#include "base/vector.hpp"

namespace loops {

// The arrays have an entry for each row.
struct LinearDual {
    Span<const double> target;
    Span<const double> lower;
    Span<const double> upper;
    Span<const double> softness;
    double epsilon;
    double constant;
    bool has_free_intercept;
};

// The part of a residual that lies outside the tube.
LOOPS_INLINE double outside_tube(double residual, double epsilon) {
    return residual - smaller_of(epsilon, larger_of(-epsilon, residual));
}

// How fast the dual grows as a multiplier moves up, and as it moves down; -∞ at a bound.
struct Ascents {
    double up;
    double down;
};

LOOPS_INLINE Ascents ascents(const LinearDual& dual, Index row, double beta, double output) {
    const double slope = dual.target[row] - output - dual.softness[row] * beta;
    const double up = slope - (beta >= 0 ? dual.epsilon : -dual.epsilon);
    const double down = -slope - (beta <= 0 ? dual.epsilon : -dual.epsilon);
    return {beta < dual.upper[row] ? up : -infinity<double>,
            beta > dual.lower[row] ? down : -infinity<double>};
}

// Whether a multiplier is neither at a bound nor at zero.
LOOPS_INLINE bool is_free(const LinearDual& dual, Index row, double beta) {
    return smaller_of(std::abs(beta), smaller_of(dual.upper[row] - beta, beta - dual.lower[row])) >
           0;
}

// A solver's own estimate of how far it has come. No verdict rests on it.
struct Pricing {
    // The rows' loss, and their share of the duality gap. A row with infinite cost has no loss.
    double loss;
    double gap;
    // The largest violation of an optimality condition, and the Euclidean norm of all of them.
    double violation;
    double violation_norm;
    double n_support_vectors;
};

// Sets each row's priority for a working set: ∞ if its multiplier is free, and otherwise its
// violation, which is negative if it is held where it is.
inline Pricing price_rows(LinearDual dual, Span<const double> beta, Span<const double> outputs,
                          Span<double> priority) {
    double loss = 0;
    double gap = 0;
    double violation = 0;
    double squares = 0;
    double n_support_vectors = 0;
#pragma omp simd reduction(+ : loss, gap, squares, n_support_vectors) reduction(max : violation)
    for (Index i = 0; i < beta.size; ++i) {
        const double residual = dual.target[i] - outputs[i];
        const double softness = dual.softness[i];
        // The loss is the most that this term can be for any multiplier.
        const auto term = [&](double multiplier) {
            return multiplier * (residual - softness * multiplier / 2) -
                   dual.epsilon * std::abs(multiplier);
        };
        const double excess = outside_tube(residual, dual.epsilon);
        const double unbounded = excess == 0 ? 0.0 : excess / softness;
        const double best = smaller_of(dual.upper[i], larger_of(dual.lower[i], unbounded));
        const double own_loss = std::abs(best) < infinity<double> ? term(best) : 0.0;
        const Ascents slopes = ascents(dual, i, beta[i], outputs[i]);
        const double steepest = larger_of(slopes.up, slopes.down);
        loss += own_loss;
        gap += std::abs(own_loss - term(beta[i]));
        violation = larger_of(steepest, violation);
        squares += steepest > 0 ? steepest * steepest : 0.0;
        n_support_vectors += beta[i] == 0 ? 0.0 : 1.0;
        priority[i] = is_free(dual, i, beta[i]) ? infinity<double> : steepest;
    }
    return {loss, gap, violation, std::sqrt(squares), n_support_vectors};
}

}  // namespace loops
