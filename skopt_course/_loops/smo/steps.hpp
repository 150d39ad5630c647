// The steps of sequential minimal optimization (Platt, 1998).
//
// A step raises the β_i with the steepest slope, and lowers one β_j by the same amount. That j is
// the one whose exact step gains most, as in Fan, Chen and Lin (2005), "Working set selection using
// second order information for training support vector machines":
//
//     j = argmax (slope_i - slope_j)² / (K_ii + K_jj - 2 K_ij)

#pragma once

#include "smo/dual.hpp"
#include "smo/kernel_rows.hpp"

namespace loops {

// Between two rows that are nearly alike, a step is longer than the exact one by this share. As in
// successive over-relaxation, that saves some of the zigzag: a tenth to a fifth of the steps.
constexpr double over_relaxation = 0.5;

// The steepest rise, which is that of row i, and the lowest fall.
template <class T>
struct Move {
    T high;
    T low;
    Index i;
    // Whether the multiplier that rises, and the one that falls, does so below zero.
    bool rises_below_zero = false;
    bool falls_below_zero = false;

    T violation() const { return high - low; }
    Span<const T> rise(const Dual<T>& dual) const {
        return rises_below_zero ? dual.rise_below_zero : dual.rise;
    }
    Span<const T> fall(const Dual<T>& dual) const {
        return falls_below_zero ? dual.fall_below_zero : dual.fall;
    }
};

struct Steps {
    Index count;
    double violation;
};

// The steepest move with these offsets. `residual_at` gives the vector of r at a position.
template <class T, class ResidualAt>
LOOPS_INLINE Move<T> steepest_move(Index n_rows, Span<const T> rise, Span<const T> fall,
                                   ResidualAt residual_at) {
    ArgMax<T> highest(-infinity<T>);
    Vector<T> lowest = infinity<T>;
    for (Index p = 0; p < n_rows; p += lanes<T>) {
        const Vector<T> r = residual_at(p);
        highest.add(r + load(rise, p), p);
        lowest = minimum(r + load(fall, p), lowest);
    }
    const Maximum<T> top = highest.result();
    return {top.value, least(lowest), top.position};
}

template <class T>
Move<T> steepest_move(const Dual<T>& dual, Span<const T> rise, Span<const T> fall) {
    const Span<const T> residual = dual.residual;
    return steepest_move(dual.count(), rise, fall, [&](Index p) { return load(residual, p); });
}

// One pass applies a step to r, and finds the next move.
template <class T>
Move<T> move_after_step(const Dual<T>& dual, T length, Span<const T> K_i, Span<const T> K_j) {
    const Span<T> residual = dual.residual;
    return steepest_move<T>(dual.count(), dual.rise, dual.fall, [&](Index p) {
        const Vector<T> r = load(residual, p) - length * (load(K_i, p) - load(K_j, p));
        store(residual, p, r);
        return r;
    });
}

// With ‖β‖₁ limited, the steepest move of all, given the steepest one above zero.
//
// A pair on one side of zero keeps ‖β‖₁. A regression may also lower it, or use up the `spare`.
template <class T>
Move<T> move_within_limit(const Dual<T>& dual, const Move<T>& above, double spare) {
    const Move<T> below = steepest_move<T>(dual, dual.rise_below_zero, dual.fall_below_zero);
    const Move<T> both_below{below.high, below.low, below.i, true, true};
    const Move<T> inward{below.high, above.low, below.i, true, false};
    const Move<T> outward{above.high, below.low, above.i, false, true};
    Move<T> best = both_below.violation() > above.violation() ? both_below : above;
    if (dual.is_two_sided() && inward.violation() > best.violation()) {
        best = inward;
    }
    return spare > 0 && outward.violation() > best.violation() ? outward : best;
}

// The gain of the best partner for row i, and its row. No curvature counts as less than `flat`.
template <class T>
Maximum<T> best_partner(const Dual<T>& dual, const Move<T> move, Span<const T> K_i, T flat) {
    const Span<const T> residual = dual.residual;
    const Span<const T> diagonal = dual.diagonal;
    const Span<const T> fall = move.fall(dual);
    const T K_ii = diagonal[move.i];
    ArgMax<T> best(0);
    for (Index p = 0; p < dual.count(); p += lanes<T>) {
        const Vector<T> slope = maximum(move.high - (load(residual, p) + load(fall, p)), T{0});
        const Vector<T> curvature = load(diagonal, p) + K_ii - T{2} * load(K_i, p);
        best.add(slope * slope / maximum(curvature, flat), p);
    }
    return best.result();
}

// Computes a row of K, and with it the rows of its class that are most likely to be needed next.
template <class T>
void compute_with_violators(const Dual<T>& dual, KernelRows<T>& K, const Move<T> move, Index row) {
    const Span<const T> residual = dual.residual;
    const Span<const T> rise = move.rise(dual);
    const Span<const T> fall = move.fall(dual);
    const Span<T> missing = K.missing();
    const Span<Index> batch = K.batch();
    const auto [begin, end] = K.class_of(row);
    Index count = 0;
    while (true) {
        batch[count++] = row;
        missing[row] = -infinity<T>;
        if (count == batch.size) {
            break;
        }
        ArgMax<T> worst(-infinity<T>);
        for (Index p = begin - begin % lanes<T>; p < end; p += lanes<T>) {
            const Vector<T> rising = load(residual, p) + load(rise, p);
            const Vector<T> falling = load(residual, p) + load(fall, p);
            worst.add(maximum(rising - move.low, move.high - falling) + load(missing, p), p);
        }
        const Maximum<T> next = worst.result();
        row = next.position;
        if (!(next.value > 0 && begin <= row && row < end && missing[row] == 0)) {
            break;
        }
    }
    K.compute_batch(count);
}

// The smallest |K_ii| that is not zero.
template <class T>
T smallest_diagonal(const Dual<T>& dual) {
    Vector<T> smallest = infinity<T>;
    for (Index p = 0; p < dual.count(); p += lanes<T>) {
        const Vector<T> sizes = magnitude(load(dual.diagonal, p));
        smallest = minimum(where_greater(sizes, T{0}, sizes, infinity<T>), smallest);
    }
    const T found = least(smallest);
    return found < infinity<T> ? found : 1;
}

// Improves β until no pair violates optimality by more than `tol`. If the problem is not convex,
// the steps are exact, as in libsvm, so that they tend to end at the same stationary point.
template <class T>
Steps take_steps(Dual<T>& dual, KernelRows<T>& K, double tol, Index max_steps, bool is_convex) {
    using Limits = std::numeric_limits<T>;
    const Index n = dual.count();
    const Span<double> beta = dual.beta;
    for (Index i = 0; i < n; ++i) {
        dual.set_offsets(i);
    }
    const T smallest = smallest_diagonal(dual);
    double spare = dual.spare_norm();
    Move<T> move = steepest_move<T>(dual, dual.rise, dual.fall);
    for (Index steps = 0;; ++steps) {
        if (dual.has_limit()) {
            move = move_within_limit(dual, move, spare);
        }
        // Any ε between the two sides' slopes leaves at most the sum of their violations.
        const double violation = move.violation() * (dual.has_limit() ? 2.0 : 1.0);
        const Index i = move.i;
        // After an overflow, NaN can lead a search to the padding beyond the last row.
        if (!(violation > tol) || steps >= max_steps || i < 0 || i >= n) {
            return {steps, violation};
        }

        // A curvature below this is only rounding. K's diagonal may span many orders of magnitude.
        const T flat = std::max(Limits::epsilon() * std::max(std::abs(dual.diagonal[i]), smallest),
                                std::sqrt(Limits::min()));
        K.make_room(beta, 2 * K.batch().size);
        if (!K.has(i)) {
            compute_with_violators(dual, K, move, i);
        }
        const auto [gain, j] = best_partner(dual, move, K[i], flat);
        if (!(gain > 0) || j < 0 || j >= n) {
            return {steps, violation};
        }
        if (!K.has(j)) {
            compute_with_violators(dual, K, move, j);
        }

        // The step along e_i - e_j, as far as both multipliers may go.
        const double slope = move.high - (dual.residual[j] + move.fall(dual)[j]);
        const double diagonal_sum = double{dual.diagonal[i]} + double{dual.diagonal[j]};
        const double curvature = diagonal_sum - 2.0 * K[i][j];
        const bool are_alike = is_convex && 0 < curvature && curvature < diagonal_sum;
        const double likeness = are_alike ? 1 - curvature / diagonal_sum : 0.0;
        const double exact = slope / std::max<double>(curvature, flat);
        const double end_i = dual.reach(i).high;
        const double end_j = dual.reach(j).low;
        const double room_i = end_i - beta[i];
        const double room_j = beta[j] - end_j;
        double step = std::min({exact * (1 + over_relaxation * likeness), room_i, room_j});
        if (move.falls_below_zero && !move.rises_below_zero) {  // Both move away from zero.
            step = std::min(step, spare / 2);
            spare -= 2 * step;
        } else if (move.rises_below_zero && !move.falls_below_zero) {
            spare += 2 * step;
        }
        beta[i] = step == room_i ? end_i : beta[i] + step;
        beta[j] = step == room_j ? end_j : beta[j] - step;
        dual.set_offsets(i);
        dual.set_offsets(j);
        move = move_after_step(dual, static_cast<T>(step), K[i], K[j]);
    }
}

}  // namespace loops
