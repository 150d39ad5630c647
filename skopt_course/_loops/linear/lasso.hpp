// Coordinate descent on  min ‖As‖²/2 - q's + ‖w‖₁,  where s is the change in w since the start.

#pragma once

#include "linear/rows.hpp"

namespace loops {

// Minimizes in each w_j in turn, and keeps `change` = As in step. `columns` is A', and `lengths`
// has their squared lengths. Returns the largest violation that the last sweep has met.
inline double descend_by_columns(Rows columns, Span<const double> lengths, Span<const double> q,
                                 Span<double> w, Span<double> change, Index at_most,
                                 double tolerance) {
    double worst = 0;
    for (Index sweep = 0; sweep < at_most; ++sweep) {
        worst = 0;
        for (Index j = 0; j < w.size; ++j) {
            const double slope = q[j] + lengths[j] * w[j] - columns.times(j, change);
            const bool is_used = std::abs(slope) > 1 && lengths[j] != 0;
            const double next = is_used ? (slope - std::copysign(1.0, slope)) / lengths[j] : 0.0;
            if (next != w[j]) {
                const double step = next - w[j];
                w[j] = next;
                worst = larger_of(std::abs(step) * lengths[j], worst);
                columns.add(j, step, change);
            }
        }
        if (!(worst > tolerance)) {
            break;
        }
    }
    return worst;
}

}  // namespace loops
