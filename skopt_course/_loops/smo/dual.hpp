// The dual problem that SMO solves, and its current multipliers:
//
//     max  t'β - ε ‖β‖₁ - β'Kβ/2    with  Σ β_i fixed  and  lower ≤ β ≤ upper
//
// With r = t - Kβ, raising β_i raises the dual at the rate r_i + rise_i, and lowering β_j lowers it
// at the rate r_j + fall_j. The offsets are ∓ε, or infinite where a bound forbids the move: one
// addition takes the place of every branch, and the loops over all rows become straight SIMD code.
//
// A ν model limits ‖β‖₁ instead, and its ε is unknown. The moves above zero and those below it then
// have offsets of their own, which are 0 or infinite.

#pragma once

#include "base/vector.hpp"

namespace loops {

// ‖β‖₁ has reached its limit if it is within this share of it.
constexpr double limit_tolerance = 1e-12;

// The fields of one problem that its caller owns.
struct Problem {
    // The problem's rows among those of the data set.
    Span<const Index> rows;
    Span<double> beta;
    Span<const double> lower;
    Span<const double> upper;
    double epsilon = 0;
    // The limit on ‖β‖₁, or 0 if there is none.
    double norm_limit = 0;
};

struct Interval {
    double low;
    double high;
};

// The arrays are padded to whole vectors, with rows that can neither rise nor fall.
template <class T>
struct Dual : Problem {
    Buffer<T> residual;
    Buffer<T> rise;
    Buffer<T> fall;
    Buffer<T> rise_below_zero;
    Buffer<T> fall_below_zero;
    // K_ii.
    Buffer<T> diagonal;

    // Room for a problem of up to this many rows.
    explicit Dual(Index most_rows)
        : residual(padded<T>(most_rows)),
          rise(residual.size),
          fall(residual.size),
          rise_below_zero(residual.size),
          fall_below_zero(residual.size),
          diagonal(residual.size) {}

    // Takes up new rows, given k(x, x) of the data set. The caller then sets the residuals.
    void begin(const Problem& problem, Span<const double> whole_diagonal) {
        static_cast<Problem&>(*this) = problem;
        residual.fill(0);
        rise.fill(-infinity<T>);
        fall.fill(infinity<T>);
        rise_below_zero.fill(-infinity<T>);
        fall_below_zero.fill(infinity<T>);
        diagonal.fill(0);
        for (Index i = 0; i < count(); ++i) {
            diagonal[i] = static_cast<T>(whole_diagonal[rows[i]]);
        }
    }

    Index count() const { return rows.size; }
    bool has_limit() const { return norm_limit > 0; }
    // Whether a multiplier may take either sign, as in a regression.
    bool is_two_sided() const { return lower[0] < 0 && upper[0] > 0; }
    // Whether β_i lies strictly between its bounds and kinks.
    bool is_free(Index i) const {
        return rise[i] == fall[i] || rise_below_zero[i] == fall_below_zero[i];
    }
    T rising_slope(Index i) const { return residual[i] + rise[i]; }
    T falling_slope(Index i) const { return residual[i] + fall[i]; }

    // Brings the offsets of a row up to date with its multiplier.
    LOOPS_INLINE void set_offsets(Index i) {
        constexpr T forbidden = infinity<T>;
        const double value = beta[i];
        if (has_limit()) {
            rise[i] = 0 <= value && value < upper[i] ? 0 : -forbidden;
            fall[i] = value > 0 ? 0 : forbidden;
            rise_below_zero[i] = value < 0 ? 0 : -forbidden;
            fall_below_zero[i] = lower[i] < value && value <= 0 ? 0 : forbidden;
        } else {
            set_ordinary_offsets(i, static_cast<T>(epsilon));
        }
    }

    // The offsets of a row in the problem that has this ε, and no limit on ‖β‖₁.
    LOOPS_INLINE void set_ordinary_offsets(Index i, T kink) {
        const double value = beta[i];
        const T slope_above = value >= 0 ? -kink : kink;
        const T slope_below = value > 0 ? -kink : kink;
        rise[i] = value >= upper[i] ? -infinity<T> : slope_above;
        fall[i] = value <= lower[i] ? infinity<T> : slope_below;
    }

    // By how much a regression's ‖β‖₁ may still grow.
    double spare_norm() const {
        if (!has_limit() || !is_two_sided()) {
            return 0;
        }
        double spare = norm_limit;
        for (const double value : beta) {
            spare -= std::abs(value);
        }
        return spare > limit_tolerance * norm_limit ? spare : 0;
    }

    // How far β_i may fall and rise in one step: to a bound, or to zero, where ‖β‖₁ has a kink.
    Interval reach(Index i) const {
        const bool has_kink = epsilon > 0 || has_limit();
        return {has_kink && beta[i] > 0 ? 0.0 : lower[i], has_kink && beta[i] < 0 ? 0.0 : upper[i]};
    }

    // The least violation that can be told from rounding, by a bound on Σ_j |K_ij β_j|.
    double rounding_error() const {
        double terms = 0;
        double longest = 0;
        for (Index i = 0; i < count(); ++i) {
            const double length = std::sqrt(std::abs(diagonal[i]));
            terms += std::abs(beta[i]) * length;
            longest = std::max(longest, length);
        }
        return 2 * std::numeric_limits<double>::epsilon() * terms * longest;
    }
};

}  // namespace loops
