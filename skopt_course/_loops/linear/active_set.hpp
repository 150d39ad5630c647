// An active-set method for a `LinearDual` without a free intercept.
//
// Given the set F of free multipliers and their signs, the optimum solves a linear system:
//
//     (X̃_F X̃_F' + diag(softness)) dβ_F = the dual's slopes in β_F
//
// A round moves toward that solution, and drops from F each multiplier that meets a bound or zero
// on the way. Then the rows that violate optimality most join F. This is the method of Lawson and
// Hanson (1974), "Solving Least Squares Problems", chapter 23, with several rows at a time.

#pragma once

#include <vector>

#include "linear/dual.hpp"
#include "linear/rows.hpp"
#include "smo/cholesky.hpp"

namespace loops {

// _solvers/svm/linear/active_set.py gives the reasons for the values.
struct ActiveSetOptions {
    Index max_rounds;
    // The method gives up if more multipliers than this are free.
    Index max_free;
    // The most rows that join F in a round.
    Index new_rows;
    // The share of ‖x̃‖² that is added to the system's diagonal, unless the softness is more.
    double ridge;
    // A slope is zero below this share of |t| + |f(x)|.
    double rounding;
};

class ActiveSet {
public:
    // β must be within its bounds, and θ must be X̃'β. Both change in place.
    ActiveSet(const Rows& X, const LinearDual& dual, Span<double> beta, Span<double> theta,
              const ActiveSetOptions& options)
        : X_(X),
          dual_(dual),
          options_(options),
          beta_(beta),
          theta_(theta),
          capacity_(std::min(options.max_free, X.count())),
          length_(Cholesky::row_length(capacity_)),
          memory_(capacity_ * length_),
          factor_(memory_.table(capacity_, length_)),
          free_(capacity_),
          sides_(X.count(), 0),
          outputs_(X.count()),
          dense_row_(X.width(), 0),
          slopes_(length_, 0),
          halfway_(length_, 0),
          step_(length_, 0),
          moves_(capacity_),
          scratch_(capacity_) {}

    // Returns the number of rounds, or -1 if the method has given up.
    Index solve() {
        std::vector<Candidate> joining;
        for (Index i = 0; i < X_.count(); ++i) {
            if (is_free(dual_, i, beta_[i])) {
                joining.push_back({i, 0, std::copysign(1.0, beta_[i])});
            }
        }
        compute_outputs();
        double last_error = infinity<double>;
        for (Index round = 1; round <= options_.max_rounds; ++round) {
            if (factor_.size() + static_cast<Index>(joining.size()) > capacity_) {
                break;
            }
            add_to_system(joining);
            const bool has_dropped = move_free_multipliers();
            compute_outputs();
            // With the same F, another round is iterative refinement. That is needed where the
            // terms of X̃'β cancel, and ends when it no longer halves the free rows' slopes.
            const bool is_refinement = joining.empty() && !has_dropped;
            const double error = largest_free_slope();
            const bool is_exact = error == 0 || (is_refinement && !(error < last_error / 2));
            joining = most_violating_rows();
            if (joining.empty() && is_exact) {
                return round;
            }
            last_error = error;
        }
        return -1;
    }

private:
    struct Candidate {
        Index row;
        double violation;
        double side;
    };

    // How far a multiplier has moved in this round, and how far it may.
    struct Move {
        double done;
        double least;
        double most;
    };

    void compute_outputs() const {
        const double intercept = dual_.constant * theta_[X_.width()];
        for (Index i = 0; i < X_.count(); ++i) {
            outputs_[i] = X_.times(i, theta_) + intercept;
        }
    }

    double free_slope(Index i) const {
        return dual_.target[i] - outputs_[i] - dual_.softness[i] * beta_[i] -
               dual_.epsilon * sides_[i];
    }

    double rounding_error(Index i) const {
        return options_.rounding * (std::abs(dual_.target[i]) + std::abs(outputs_[i]));
    }

    // It is 0 if all are within their rounding errors.
    double largest_free_slope() const {
        double largest = 0;
        for (const Index i : free_.first(factor_.size())) {
            largest = larger_of(std::abs(free_slope(i)) - rounding_error(i), largest);
        }
        return largest;
    }

    std::vector<Candidate> most_violating_rows() const {
        std::vector<Candidate> found;
        for (Index i = 0; i < X_.count(); ++i) {
            const auto [up, down] = ascents(dual_, i, beta_[i], outputs_[i]);
            const double violation = larger_of(up, down);
            if (violation > rounding_error(i) && sides_[i] == 0) {
                const double side = std::copysign(1.0, beta_[i] == 0 ? up - down : beta_[i]);
                found.push_back({i, violation, side});
            }
        }
        const Index count = std::min(options_.new_rows, static_cast<Index>(found.size()));
        std::partial_sort(found.begin(), found.begin() + count, found.end(),
                          [](Candidate a, Candidate b) { return a.violation > b.violation; });
        found.resize(static_cast<std::size_t>(count));
        return found;
    }

    void add_to_system(const std::vector<Candidate>& joining) {
        const Index old_size = factor_.size();
        Index size = old_size;
        for (const Candidate& candidate : joining) {
            free_[size++] = candidate.row;
            sides_[candidate.row] = candidate.side;
        }
        for (Index c = old_size; c < size; ++c) {
            fill_column(c);
            double& diagonal = factor_.entry(c, c);
            diagonal += larger_of(options_.ridge * diagonal, dual_.softness[free_[c]]);
        }
        factor_.extend(size);
    }

    // Writes the products of one row in F with those up to it.
    void fill_column(Index c) const {
        // Copies stay in registers, where members would be read again after each store.
        const Rows X = X_;
        const Span<double> x = dense_row_;
        const double constant_square = dual_.constant * dual_.constant;
        X.add(free_[c], 1, x);
        for (Index k = 0; k <= c; ++k) {
            factor_.entry(k, c) = X.times(free_[k], x) + constant_square;
        }
        X.add(free_[c], -1, x);
    }

    // Moves to the optimum over those of F that stay free. Returns whether any has been dropped.
    bool move_free_multipliers() {
        const Span<Index> rows = free_.first(factor_.size());
        for (Index k = 0; k < rows.size; ++k) {
            const Index i = rows[k];
            slopes_[k] = free_slope(i);
            moves_[k] = {0, lowest(i) - beta_[i], highest(i) - beta_[i]};
        }
        factor_.solve_forward(slopes_, halfway_);
        std::vector<Index> dropped;
        for (Index k = step_to_first_bound(); k >= 0; k = step_to_first_bound()) {
            dropped.push_back(rows[k]);
        }
        for (Index k = 0; k < rows.size; ++k) {
            const Index i = rows[k];
            const auto [done, least, most] = moves_[k];
            const double inside = smaller_of(highest(i), larger_of(lowest(i), beta_[i] + done));
            const double unless_lowest = done >= most ? highest(i) : inside;
            beta_[i] = done <= least ? lowest(i) : unless_lowest;
            // θ takes the move itself, which has more digits than the difference of the two β.
            X_.add(i, done, theta_);
            theta_[X_.width()] += done * dual_.constant;
        }
        for (const Index i : dropped) {
            sides_[i] = 0;
        }
        factor_.close_holes(free_, scratch_);
        return !dropped.empty();
    }

    // Takes the Newton step, or as much of it as the bounds allow. Returns the position in F of the
    // multiplier that has met one, or -1.
    Index step_to_first_bound() {
        const Index size = factor_.size();
        factor_.solve_backward(halfway_, step_);
        double length = 1;
        Index blocking = -1;
        for (Index k = 0; k < size; ++k) {
            const auto [done, least, most] = moves_[k];
            const double reached = done + length * step_[k];
            if (larger_of(reached - most, least - reached) > 0 && step_[k] != 0) {
                length = larger_of(((step_[k] > 0 ? most : least) - done) / step_[k], 0.0);
                blocking = k;
            }
        }
        for (Index k = 0; k < size; ++k) {
            moves_[k].done += length * step_[k];
            halfway_[k] *= 1 - length;
        }
        if (blocking >= 0) {
            Move& move = moves_[blocking];
            move.done = step_[blocking] > 0 ? move.most : move.least;
            factor_.remove(blocking, halfway_, step_);
        }
        return blocking;
    }

    // The range of a multiplier in F, which ends at a bound and at zero.
    double lowest(Index i) const { return sides_[i] > 0 ? 0.0 : dual_.lower[i]; }
    double highest(Index i) const { return sides_[i] > 0 ? dual_.upper[i] : 0.0; }

    Rows X_;
    LinearDual dual_;
    ActiveSetOptions options_;
    Span<double> beta_;
    Span<double> theta_;
    Index capacity_;
    Index length_;
    Buffer<double> memory_;
    Cholesky factor_;
    // The rows in F, in the order of the system.
    Buffer<Index> free_;
    // For each row: the sign that its multiplier keeps while it is in F or else 0, and f(x).
    Buffer<double> sides_;
    Buffer<double> outputs_;
    // Zeros, except while one row is spread out in it.
    Buffer<double> dense_row_;
    // For each row in F: its slope, that after the forward solve, the step, and its move.
    Buffer<double> slopes_;
    Buffer<double> halfway_;
    Buffer<double> step_;
    Buffer<Move> moves_;
    Buffer<Index> scratch_;
};

}  // namespace loops
