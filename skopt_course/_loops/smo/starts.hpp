// Starting from the multipliers of a problem with another C.
//
// Along the ray sβ, the dual objective is s (t'β - ε ‖β‖₁) - s² β'Kβ/2.

#pragma once

#include <cmath>

#include "smo/dual.hpp"

namespace loops {

// A multiplier within this share of its bound is at it, but for the rounding of C.
constexpr double at_bound_tolerance = 1e-14;
// If C rises this many times, most of the rows at the old C cease to be support vectors.
constexpr double large_rise = 4;
// If they are over this share of all, taking them out costs more than finding the others anew.
constexpr double crowded_share = 0.25;

// Multiplies β and `output`, which is Kβ, by the factor that makes the best start.
//
// Where the classes overlap, that takes the multipliers at the old C to the new one. Where the
// margin is nearly a hard one it is 1, or else 0.
inline void rescale(const Problem& problem, Span<const double> target, Span<double> output) {
    const Span<double> beta = problem.beta;
    const auto bound_of = [&](Index i) { return (beta[i] > 0 ? problem.upper : problem.lower)[i]; };
    double factor = infinity<double>;
    double gain = 0;
    double norm = 0;
    for (Index i = 0; i < beta.size; ++i) {
        if (beta[i] != 0) {
            factor = std::min(factor, bound_of(i) / beta[i]);
            gain += target[i] * beta[i] - problem.epsilon * std::abs(beta[i]);
            norm += output[i] * beta[i];
        }
    }
    const bool is_finite = factor < infinity<double>;
    const bool growing_gains = 1 < factor && is_finite && gain > norm * (factor + 1) / 2;
    if (!(factor < 1 || growing_gains)) {
        double n_at_bound = 0;
        for (Index i = 0; i < beta.size; ++i) {
            const double cost = std::max(problem.upper[i], -problem.lower[i]);
            n_at_bound += factor * std::abs(beta[i]) >= (1 - at_bound_tolerance) * cost ? 1 : 0;
        }
        const bool is_crowded = n_at_bound > crowded_share * static_cast<double>(beta.size);
        if (!(factor >= large_rise && is_finite && is_crowded)) {
            return;
        }
        factor = 0;
    }
    for (Index i = 0; i < beta.size; ++i) {
        const double bound = bound_of(i);
        beta[i] *= factor;
        output[i] *= factor;
        if (beta[i] != 0 && std::abs(beta[i]) >= (1 - at_bound_tolerance) * std::abs(bound)) {
            beta[i] = bound;
        }
    }
}

}  // namespace loops
