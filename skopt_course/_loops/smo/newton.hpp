// Newton steps on the free multipliers, for where SMO's steps have become too short.
//
// With a large C, the kernel matrix of the free rows is nearly singular, and SMO zigzags for
// millions of steps. A Newton step moves all free multipliers at once. It solves
//
//     M d = slopes - b    with  Σ d_i = 0
//
// and ends early if a multiplier meets a bound, which then leaves the set. After a full step, the
// worst violators join it. This is the active-set method of Scheinberg (2006), "An efficient
// implementation of an active set method for SVMs", with a Cholesky factor that is only updated.
//
// While ‖β‖₁ is at its limit, the step also keeps Σ sign(β_i) d_i = 0, whose multiplier is ε.
//
// M is K on the set, plus a constant, which changes nothing since Σ d = 0, plus a tiny shift of the
// diagonal. Where K is singular, the shift makes a long step along its null space, up to a bound.

#pragma once

#include "kernels/sums.hpp"
#include "smo/cholesky.hpp"
#include "smo/dual.hpp"
#include "smo/kernel_rows.hpp"

namespace loops {

// The shift, as a share of the diagonal. It is above the rounding errors of the factorization.
constexpr double diagonal_shift = 2e-13;
// This many violators may join the set at once, and one more for every four of its members.
constexpr Index fewest_joining = 8;
// Reading a number of R or K in a step costs as much as this many multiplications.
constexpr double read_cost = 4;
// The scalar passes of a round or a step cost as much as reading this many more rows.
constexpr double scalar_passes = 200;

// The second constraint repeats the first if less than this share of its square is left beside it.
constexpr double dependent_share = 1e-24;

inline double inner_product(Span<const double> a, Span<const double> b) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (Index k = 0; k < a.size; ++k) {
        sum += a[k] * b[k];
    }
    return sum;
}

// The mean slope of the rows that are free with these offsets, or else one that fits the others.
inline double common_slope(const Dual<double>& dual, Span<const double> rise,
                           Span<const double> fall) {
    double high = -infinity<double>;
    double low = infinity<double>;
    double sum_of_free = 0;
    double n_free = 0;
    for (Index i = 0; i < dual.count(); ++i) {
        high = std::max(high, dual.residual[i] + rise[i]);
        low = std::min(low, dual.residual[i] + fall[i]);
        if (rise[i] == fall[i]) {
            sum_of_free += dual.residual[i] + rise[i];
            n_free += 1;
        }
    }
    if (n_free > 0) {
        return sum_of_free / n_free;
    }
    if (std::isinf(high) || std::isinf(low)) {
        return std::isinf(high) ? low : high;
    }
    return (high + low) / 2;
}

// Takes from `vector` its part along `other`, whose square is given.
inline void project_out(Span<double> vector, Span<const double> other, double square) {
    const double share = inner_product(vector, other) / square;
    for (Index k = 0; k < vector.size; ++k) {
        vector[k] -= share * other[k];
    }
}

// What a round of Newton steps has done. The work is in multiplications.
struct Round {
    Index steps = 0;
    double work = 0;
    // The dual's gain for each unit that the multipliers have moved.
    double slope = 0;
};

// The set of rows that Newton steps move, with the Cholesky factor of their matrix.
class KernelActiveSet {
public:
    KernelActiveSet(Matrix<double> factor_memory, Index most_rows)
        : factor_(factor_memory),
          members_(factor_.capacity()),
          scratch_(factor_.capacity()),
          is_member_(most_rows),
          gradient_(factor_memory.columns, 0),
          ones_(factor_memory.columns, 0),
          signs_(factor_memory.columns, 0),
          direction_(factor_memory.columns, 0),
          spare_(factor_memory.columns, 0),
          value_(factor_.capacity()),
          side_(factor_.capacity()),
          reach_(factor_.capacity()) {}

    Index capacity() const { return factor_.capacity(); }
    bool empty() const { return factor_.size() == 0; }
    // Call it whenever anything else has moved β.
    void clear() { factor_.clear(); }

    // Lets rows join, and steps to the optimum of the set.
    Round take_round(Dual<double>& dual, KernelRows<double>& K, double tol, Index max_steps,
                     double max_work) {
        factor_.close_holes(members_, scratch_);
        const auto old_size = static_cast<double>(factor_.size());
        has_limit_ = dual.has_limit();
        keeps_norm_ = false;
        if (has_limit_) {
            choose_epsilon(dual);
        }
        // With a limit, `tol` bounds the sum of the violations on both sides of zero.
        const double level = common_slope(dual, dual.rise, dual.fall);
        const Index size = choose_members(dual, level, has_limit_ ? tol / 2 : tol);
        K.require_rows(dual.beta, members_.first(size));
        extend_factor(dual, K, size);
        set_up(dual, level);

        const auto m = static_cast<double>(size);
        const double row_cost = read_cost * (m + scalar_passes);
        Round round;
        round.work = (m * m * m - old_size * old_size * old_size) / 3 +
                     row_cost * (2 * m + static_cast<double>(dual.count()) + scalar_passes);
        double gain = 0;
        double length = 0;
        while (length < 1 && round.steps < max_steps &&
               (round.work < max_work || round.steps == 0)) {
            length = step(gain);
            round.steps += 1;
            round.work += row_cost * m;
        }
        const double moved = write_back(dual, K);
        round.slope = moved > 0 ? gain / moved : 0;
        return round;
    }

private:
    // Gives a problem with a limit on ‖β‖₁ the offsets of the ordinary one that it is like now.
    void choose_epsilon(Dual<double>& dual) {
        const double above = common_slope(dual, dual.rise, dual.fall);
        const double below = common_slope(dual, dual.rise_below_zero, dual.fall_below_zero);
        spare_norm_ = dual.spare_norm();
        keeps_norm_ = !dual.is_two_sided() || (spare_norm_ == 0 && above > below);
        // Even without a tube, a multiplier at zero is at a kink, and so is not free.
        const double epsilon =
            keeps_norm_ ? (above - below) / 2 : std::numeric_limits<double>::min();
        for (Index i = 0; i < dual.count(); ++i) {
            dual.set_ordinary_offsets(i, epsilon);
        }
    }

    // Adds the free rows and the worst violators to the members. `level` is an estimate of b.
    Index choose_members(const Dual<double>& dual, double level, double tol) {
        Index size = factor_.size();
        is_member_.first(dual.count()).fill(false);
        for (const Index i : members_.first(size)) {
            is_member_[i] = true;
        }
        double worst = -infinity<double>;
        for (Index i = 0; i < dual.count(); ++i) {
            worst = std::max({worst, dual.rising_slope(i) - level, level - dual.falling_slope(i)});
            if (dual.is_free(i) && !is_member_[i] && size < capacity()) {
                members_[size++] = i;
                is_member_[i] = true;
            }
        }
        const Span<Index> room = members_.slice(size, size + fewest_joining + size / 4);
        return size + choose_violators(dual, level, std::min(tol, worst) / 2, worst, room);
    }

    // Lists the other rows whose violation exceeds a bar, and raises it until they fit the room.
    Index choose_violators(const Dual<double>& dual, double level, double bar, double worst,
                           Span<Index> room) const {
        constexpr int most_attempts = 8;
        Index count = 0;
        for (int attempt = 0; attempt < most_attempts; ++attempt) {
            count = 0;
            for (Index i = 0; i < dual.count(); ++i) {
                const double off = dual.residual[i] - level;
                if (std::max(off + dual.rise[i], -off - dual.fall[i]) > bar && !is_member_[i]) {
                    if (count < room.size) {
                        room[count] = i;
                    }
                    ++count;
                }
            }
            bar = std::max(bar * 1.3, std::min(worst / 8, std::sqrt(bar * worst)));
            if (count <= room.size || bar >= worst) {
                break;
            }
        }
        return std::min(count, room.size);
    }

    void extend_factor(const Dual<double>& dual, const KernelRows<double>& K, Index size) {
        double constant = infinity<double>;
        for (const double K_ii : dual.diagonal.first(dual.count())) {
            constant = std::min(constant, K_ii > 0 ? K_ii : infinity<double>);
        }
        constant = constant < infinity<double> ? constant : 1.0;
        for (Index c = factor_.size(); c < size; ++c) {
            const Span<const double> values = K[members_[c]];
            for (Index k = 0; k <= c; ++k) {
                factor_.entry(k, c) = values[members_[k]] + constant;
            }
            factor_.entry(c, c) *= 1 + diagonal_shift;
        }
        factor_.extend(size);
    }

    // Copies the members' multipliers and slopes. A violator may only move away from its bound.
    void set_up(const Dual<double>& dual, double level) {
        for (Index k = 0; k < factor_.size(); ++k) {
            const Index i = members_[k];
            const double rising = dual.rising_slope(i) - level;
            const double falling = dual.falling_slope(i) - level;
            const bool rises = rising > -falling;
            value_[k] = dual.beta[i];
            reach_[k] = dual.reach(i);
            if (!dual.is_free(i)) {
                (rises ? reach_[k].low : reach_[k].high) = value_[k];
            }
            side_[k] = has_limit_ && reach_[k].low < 0 ? -1 : 1;
            spare_[k] = rises ? rising : falling;
            direction_[k] = 1;
        }
        factor_.solve_forward(spare_, gradient_);
        factor_.solve_forward(direction_, ones_);
        if (has_limit_) {
            std::copy_n(side_.data, factor_.size(), direction_.data);
            factor_.solve_forward(direction_, signs_);
        }
    }

    // Sets the direction d, and returns the Newton decrement d'Md.
    double find_direction() {
        const Index size = factor_.size();
        const Span<double> gradient = gradient_.first(size);
        const Span<const double> ones = ones_.first(size);
        const double square = inner_product(ones, ones);
        project_out(gradient, ones, square);
        if (keeps_norm_) {
            const Span<double> signs = signs_.first(size);
            project_out(signs, ones, square);
            if (const double rest = inner_product(signs, signs); rest > dependent_share * square) {
                project_out(gradient, signs, rest);
            }
        }
        factor_.solve_backward(gradient_, direction_);
        return inner_product(gradient, gradient);
    }

    // Makes Σ d = 0 whatever rounding has done: over the members on this side of zero, or over all
    // if `side` is 0. Returns their Σ|d|.
    double balance(double side) {
        const Span<double> d = direction_.first(factor_.size());
        const Span<const double> sides = side_;
        double excess = 0;
        double norm = 0;
#pragma omp simd reduction(+ : excess, norm)
        for (Index k = 0; k < d.size; ++k) {
            const double own = side * sides[k] >= 0 ? d[k] : 0.0;
            excess += own;
            norm += std::abs(own);
        }
        const double correction = norm > 0 ? excess / norm : 0.0;
        for (Index k = 0; k < d.size; ++k) {
            d[k] -= side * sides[k] >= 0 ? correction * std::abs(d[k]) : 0.0;
        }
        return norm;
    }

    // Takes one step, as far as the bounds allow. Returns its length, and adds to the dual's gain.
    double step(double& gain) {
        const double decrement = find_direction();
        const Index size = factor_.size();
        const Span<double> d = direction_;
        const Span<double> room = spare_;
        const double norm = keeps_norm_ ? balance(1) + balance(-1) : balance(0);
        if (!(0 < norm && norm < infinity<double>)) {
            return 1;
        }
        for (Index k = 0; k < size; ++k) {
            room[k] = d[k] != 0 ? (end_of(k) - value_[k]) / d[k] : infinity<double>;
        }
        double length = 1;
        for (Index k = 0; k < size; ++k) {
            length = std::min(length, room[k]);
        }
        if (has_limit_ && !keeps_norm_) {
            const double growth = inner_product(d.first(size), side_);
            keeps_norm_ = length * growth > spare_norm_;
            length = keeps_norm_ ? spare_norm_ / growth : length;
            spare_norm_ = std::max(spare_norm_ - length * growth, 0.0);
        }
        for (Index k = 0; k < size; ++k) {
            const auto [low, high] = reach_[k];
            value_[k] = std::min(std::max(value_[k] + length * d[k], low), high);
            gradient_[k] *= 1 - length;
        }
        for (Index k = size - 1; k >= 0; --k) {
            if (room[k] <= length) {
                value_[k] = end_of(k);
                factor_.remove(k, gradient_, ones_, signs_);
            }
        }
        gain += decrement * length * (1 - length / 2);
        return length;
    }

    // The bound toward which a member moves.
    double end_of(Index k) const {
        const auto [low, high] = reach_[k];
        return direction_[k] > 0 ? high : low;
    }

    // Gives the dual the members' new multipliers, and returns how far they have moved in all.
    double write_back(Dual<double>& dual, const KernelRows<double>& K) {
        double moved = 0;
        for (Index k = 0; k < factor_.size(); ++k) {
            const Index i = members_[k];
            scratch_[k] = K.slot_of(i);
            spare_[k] = dual.beta[i] - value_[k];
            moved += std::abs(spare_[k]);
            dual.beta[i] = value_[k];
            dual.set_offsets(i);
        }
        add_rows<double, double>(K.slots(), scratch_.first(factor_.size()), spare_, 0, dual.count(),
                                 dual.residual);
        return moved;
    }

    Cholesky factor_;
    Buffer<Index> members_;
    Buffer<Index> scratch_;
    Buffer<bool> is_member_;
    // R'⁻¹ of the members' slopes, of a vector of ones, and of their sides of zero.
    Buffer<double> gradient_;
    Buffer<double> ones_;
    Buffer<double> signs_;
    Buffer<double> direction_;
    Buffer<double> spare_;
    // Each member's multiplier.
    Buffer<double> value_;
    // With a limit on ‖β‖₁, each member's side of zero: ±1.
    Buffer<double> side_;
    // How far each member may move.
    Buffer<Interval> reach_;
    bool has_limit_ = false;
    // Whether ‖β‖₁ must stay as it is, and otherwise by how much it may grow.
    bool keeps_norm_ = false;
    double spare_norm_ = 0;
};

}  // namespace loops
