// Starting from the multipliers of a problem with another C, or with another ν.

#pragma once

#include <cmath>
#include <utility>
#include <vector>

#include "smo/dual.hpp"

namespace loops {

// A multiplier within this share of its bound is at it, but for the rounding of C.
constexpr double at_bound_tolerance = 1e-14;
// If C rises this many times, most of the rows at the old C cease to be support vectors.
constexpr double large_rise = 4;
// If they are over this share of all, taking them out costs more than finding the others anew.
constexpr double crowded_share = 0.25;
// A guess within this share of its bound is at it, but for the rounding of a change of scale.
constexpr double guess_tolerance = 1e-9;
// This share of a sum of multipliers is only rounding.
constexpr double sum_rounding = 1e-13;
// The fractions of its multiples are spread evenly, in no periodic order.
constexpr double golden_ratio = 0.6180339887498949;

// Multiplies β and `output`, which is Kβ, by the factor that makes the best start.
//
// Along the ray sβ, the dual objective is s (t'β - ε ‖β‖₁) - s² β'Kβ/2. Where the classes overlap,
// the factor takes the multipliers at the old C to the new one. Where the margin is nearly a hard
// one it is 1, or else 0.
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

// Sets each β_i whose bound is not zero to a share of that bound, such that Σ|β_i| is `amount`.
//
// The shares are those of `guess` as far as the sum allows. The fullest rows are served first, and
// of equals some that are spread over all rows, since those may be sorted.
inline void fill_to_sum(Span<const double> guess, Span<const double> bounds, double amount,
                        Span<double> beta) {
    struct Row {
        double share;
        double tie_breaker;
        Index index;
    };
    std::vector<Row> rows;
    double fullest = 1;
    for (Index i = 0; i < bounds.size; ++i) {
        if (bounds[i] != 0) {
            const double ratio = guess[i] / bounds[i];
            const double share = 0 < ratio && ratio < infinity<double> ? ratio : 0.0;
            const double multiple = golden_ratio * static_cast<double>(i);
            rows.push_back({share, multiple - std::floor(multiple), i});
            fullest = std::max(fullest, share);
            beta[i] = 0;
        }
    }
    for (Row& row : rows) {
        row.share = row.share > (1 - guess_tolerance) * fullest ? 1.0 : row.share / fullest;
    }
    std::sort(rows.begin(), rows.end(), [](const Row& a, const Row& b) {
        return std::pair(-a.share, a.tie_breaker) < std::pair(-b.share, b.tie_breaker);
    });
    const double rounding = sum_rounding * amount;
    double left = amount;
    for (const bool is_topping_up : {false, true}) {
        for (const Row& row : rows) {
            const double bound = bounds[row.index];
            const double held = std::abs(beta[row.index]);
            const double wanted = std::abs(bound) * (is_topping_up ? 1.0 : row.share);
            if (!(left > rounding)) {
                return;
            }
            const double size = wanted - held <= left + rounding ? wanted : held + left;
            beta[row.index] = std::copysign(size, bound);
            left -= size - held;
        }
    }
}

}  // namespace loops
