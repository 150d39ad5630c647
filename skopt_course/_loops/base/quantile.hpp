// The weighted quantile: the largest value v for which the values ≥ v have some amount of weight.
//
// NumPy would have to sort. This is Hoare's selection, which takes linear time on average.

#pragma once

#include <cmath>
#include <cstdint>

#include "base/arrays.hpp"

namespace loops {

struct WeightedValue {
    double value;
    double weight;
};

// Values without weight are ignored. If the amount is more than all weight, it is the least value.
// It is NaN if a value is, and 0 if none has weight. `room` must be as long as the values.
inline double weighted_quantile(Span<const double> values, Span<const double> weights,
                                double amount, Span<WeightedValue> room) {
    // No loop has a branch on a value, since that would be mispredicted half of the time.
    Index count = 0;
    for (Index i = 0; i < values.size; ++i) {
        if (std::isnan(values[i])) {
            return values[i];
        }
        room[count] = {values[i], weights[i]};
        count += weights[i] > 0 ? 1 : 0;
    }
    double pivot = 0;
    std::uint64_t random = 0;
    while (count > 0) {
        random = random * 6364136223846793005U + 1442695040888963407U;  // Knuth's generator.
        pivot = room[static_cast<Index>(random >> 32U) % count].value;
        double above = 0;
        double not_below = 0;
#pragma omp simd reduction(+ : above, not_below)
        for (Index i = 0; i < count; ++i) {
            const double weight = room[i].weight;
            above += room[i].value > pivot ? weight : 0.0;
            not_below += room[i].value >= pivot ? weight : 0.0;
        }
        const bool is_above = above > 0 && above >= amount;
        if (!is_above && not_below >= amount) {
            break;
        }
        amount -= is_above ? 0.0 : not_below;
        const double side = is_above ? 1.0 : -1.0;
        Index n_kept = 0;
        for (Index i = 0; i < count; ++i) {
            const WeightedValue item = room[i];
            room[n_kept] = item;
            n_kept += side * item.value > side * pivot ? 1 : 0;
        }
        count = n_kept;
    }
    return pivot;
}

}  // namespace loops
