// Solves each problem of a stack at each point (C, ε) of a path.
//
// A problem's kernel values are computed once for all points, and each point starts from the
// multipliers of the one before. The loop returns to Python now and then, and goes on where it was.

#pragma once

#include "smo/solver.hpp"
#include "smo/starts.hpp"

namespace loops {

// The loop's own estimate of the gap must be below this share of what the check allows.
constexpr double gap_share = 0.8;
// While the gap is wider, the violation to reach falls by this factor.
constexpr double tightening = 4;
// A path with this many points tends to need more than half of the rows of K, and so does text.
constexpr Index long_path = 3;
// A ν model goes on if its margin has fallen below this share of the last estimate.
constexpr double same_margin_share = 0.95;
// A polish begins with Newton steps once SMO has reached this tolerance.
constexpr double rough_tolerance = 1e-2;

// The problems for C = 1. Each has a row of these tables, of which its first `sizes` entries count.
struct Stack {
    Matrix<const Index> rows;
    Span<const Index> sizes;
    Matrix<const double> target;
    Matrix<const double> lower;
    Matrix<const double> upper;
    // The limit on ‖β‖₁, or 0.
    Span<const double> norm_limits;

    // The rows of a problem's positive class.
    Index count_positive(Index problem) const {
        const Span<const double> bounds = upper[problem].first(sizes[problem]);
        return std::count_if(bounds.begin(), bounds.end(), [](double bound) { return bound > 0; });
    }
};

struct Path {
    Span<const double> C;
    Span<const double> epsilon;
};

// See `StoppingRule` in `_solvers/svm/smo/compiled.py`.
struct StoppingRule {
    double tolerance;
    double unit;
    bool follows_margin;
    double least_violation;
    double largest_gap;
    bool polishes;
    Index max_steps;
    double max_work;
    NewtonRule newton;
    double earlier_work;
    bool is_convex;
    bool is_working_set;
};

// By point and problem. On entry, the first point's β is the start.
struct Results {
    Matrices<double> beta;
    Matrix<Index> steps;
    // Whether SMO has gone as far as its precision can, rather than met a limit or given up.
    Matrix<bool> is_done;
};

template <class T>
class PathSolver {
public:
    PathSolver(const KernelSource<T>& source, Matrix<double> factor_memory, const Stack& stack,
               const Path& path, const StoppingRule& rule, const Results& results)
        : smo_(source, factor_memory, stack.rows.columns, rule.newton),
          diagonal_(source.diagonal),
          stack_(stack),
          path_(path),
          rule_(rule),
          results_(results),
          lower_(stack.rows.columns),
          upper_(stack.rows.columns),
          output_(padded<T>(stack.rows.columns), 0),
          support_(stack.rows.columns),
          weights_(stack.rows.columns) {}

    // The steps, the work and the violation at the latest point.
    const Progress& progress() const { return progress_; }

    // Goes on for a short time, and returns whether all problems are done.
    bool advance() {
        const double row_cost = smo_.K.cost() * static_cast<double>(stack_.rows.columns);
        const Index n_computed = smo_.K.n_computed();
        double work = 0;
        while (problem_ < stack_.sizes.size &&
               work + static_cast<double>(smo_.K.n_computed() - n_computed) * row_cost <
                   work_slice) {
            if (!has_begun_) {
                begin_point();
            }
            const Progress latest =
                smo_.improve(goal_, rule_.max_steps - progress_.steps, rule_.is_convex);
            work += latest.work;
            progress_.add(latest);
            results_.steps[point_][problem_] = progress_.steps;
            const bool is_reached = progress_.violation <= goal_;
            const bool must_end = latest.gives_up || progress_.steps >= rule_.max_steps ||
                                  progress_.work > rule_.max_work;
            const bool is_paused = latest.work >= work_slice && !must_end;
            if (is_reached ? !tighten() : !is_paused) {
                results_.is_done[point_][problem_] = is_reached || !must_end;
                end_point(is_reached);
            }
        }
        return problem_ == stack_.sizes.size;
    }

private:
    Span<const double> target() const { return stack_.target[problem_]; }

    void begin_problem() {
        const Index n = stack_.sizes[problem_];
        Problem problem;
        problem.rows = stack_.rows[problem_].first(n);
        problem.lower = lower_;
        problem.upper = upper_;
        problem.norm_limit = stack_.norm_limits[problem_];
        // Sorted by class, a pair tends to begin like the one before, whose panels are still there.
        const Span<const Index> before = smo_.dual.rows;
        Index n_same = 0;
        while (n_same < std::min(n, before.size) && problem.rows[n_same] == before[n_same]) {
            ++n_same;
        }
        smo_.dual.begin(problem, diagonal_);
        smo_.K.begin(problem.rows, stack_.count_positive(problem_), n_same);
        const bool needs_most_rows = path_.C.size >= long_path || smo_.K.is_wide();
        if (needs_most_rows && !rule_.is_working_set && smo_.K.can_compute_all()) {
            smo_.K.compute_all();
        }
    }

    void begin_point() {
        if (point_ == 0) {
            begin_problem();
        }
        Dual<T>& dual = smo_.dual;
        dual.beta = results_.beta[point_][problem_].first(dual.count());
        dual.epsilon = path_.epsilon[point_];
        const double C = path_.C[point_];
        const Span<const double> lower = stack_.lower[problem_];
        const Span<const double> upper = stack_.upper[problem_];
        for (Index i = 0; i < dual.count(); ++i) {  // A bound of zero stays so for an infinite C.
            lower_[i] = lower[i] != 0 ? C * lower[i] : 0.0;
            upper_[i] = upper[i] != 0 ? C * upper[i] : 0.0;
        }
        if (point_ == 0 && !rule_.is_working_set) {
            compute_output();
        }
        if (!rule_.is_working_set && !rule_.follows_margin && !dual.has_limit()) {
            rescale(dual, target(), output_);
        }
        set_residuals();
        smo_.restart(rule_.earlier_work);
        progress_ = {};
        is_rough_ = rule_.polishes;
        goal_ = goal();
        has_begun_ = true;
    }

    // The violation to reach from here.
    double goal() const {
        const double unit = rule_.follows_margin ? std::min(margin(), rule_.unit) : rule_.unit;
        const double wanted = unit * (is_rough_ ? rough_tolerance : rule_.tolerance);
        // A polish asks for more than rounding may allow, and so does a margin that vanishes.
        const bool may_be_too_fine = rule_.polishes || rule_.follows_margin;
        const double rounding = may_be_too_fine ? smo_.dual.rounding_error() : 0.0;
        return std::max({wanted, rounding, rule_.least_violation});
    }

    // Once the goal is reached, asks for more if the rule does. Returns whether to go on.
    bool tighten() {
        if (rule_.follows_margin && goal() < same_margin_share * goal_) {
            goal_ = goal();
            return true;
        }
        if (is_rough_) {
            is_rough_ = false;
            goal_ = goal();
            compute_output();
            set_residuals();
            smo_.restart(smo_.takes_newton_steps() ? infinity<double> : 0.0);
            return true;
        }
        if (rule_.is_working_set || rule_.follows_margin || smo_.dual.has_limit()) {
            return false;
        }
        const double finest = std::max(smo_.dual.rounding_error(), rule_.least_violation);
        if (progress_.violation > finest && has_wide_gap()) {
            goal_ = std::max(progress_.violation / tightening, finest);
            return true;
        }
        return false;
    }

    // The next point starts from this one if that has reached its goal, and otherwise from zero.
    void end_point(bool is_reached) {
        const Dual<T>& dual = smo_.dual;
        const bool is_last = point_ + 1 == path_.C.size;
        output_.fill(0);
        if (rule_.is_convex && is_reached && !is_last) {
            std::copy_n(dual.beta.data, dual.count(), results_.beta[point_ + 1][problem_].data);
            const Span<const double> t = target();
            for (Index i = 0; i < dual.count(); ++i) {
                output_[i] = t[i] - dual.residual[i];
            }
        }
        point_ = is_last ? 0 : point_ + 1;
        problem_ += static_cast<Index>(is_last);
        has_begun_ = false;
    }

    // Computes Kβ afresh, from as many rows of K at a time as fit.
    void compute_output() {
        const Span<const double> beta = smo_.dual.beta;
        Index count = 0;
        for (Index i = 0; i < beta.size; ++i) {
            support_[count] = i;
            count += static_cast<Index>(beta[i] != 0);
        }
        output_.fill(0);
        const Matrix<const T> slots = smo_.K.slots();
        for (Index first = 0; first < count; first += slots.rows) {
            const Span<Index> some = support_.slice(first, std::min(first + slots.rows, count));
            smo_.K.require_rows(beta, some);
            for (Index k = 0; k < some.size; ++k) {
                weights_[k] = beta[some[k]];
                some[k] = smo_.K.slot_of(some[k]);
            }
            add_rows<T, double>(slots, some, weights_, 0, beta.size, output_);
        }
    }

    void set_residuals() {
        const Span<const double> t = target();
        for (Index i = 0; i < smo_.dual.count(); ++i) {
            smo_.dual.residual[i] = static_cast<T>(t[i] - output_[i]);
        }
    }

    // β'Kβ / ‖β‖₁ for a ν model without targets. At the optimum it is at most the margin.
    double margin() const {
        const Dual<T>& dual = smo_.dual;
        double square = 0;
        double norm = 0;
        for (Index i = 0; i < dual.count(); ++i) {
            square -= dual.beta[i] * dual.residual[i];
            norm += std::abs(dual.beta[i]);
        }
        return std::abs(square) / norm;
    }

    // Whether the check is likely to fail on the duality gap, as a large C makes it do.
    bool has_wide_gap() const {
        const Dual<T>& dual = smo_.dual;
        const Span<const double> t = target();
        const Move<T> move = steepest_move<T>(dual, dual.rise, dual.fall);
        const double b = (double{move.high} + double{move.low}) / 2;
        const double epsilon = dual.epsilon;
        double gap = 0;
        double objective = 0;
        for (Index i = 0; i < dual.count(); ++i) {
            const double r = dual.residual[i] - b;
            const double kink = epsilon * std::abs(dual.beta[i]);
            const double loss =
                std::max({upper_[i] * (r - epsilon), lower_[i] * (r + epsilon), 0.0});
            gap += loss - dual.beta[i] * r + kink;
            objective += dual.beta[i] * (t[i] + r) / 2 - kink;
        }
        return gap_share * rule_.largest_gap * objective < gap && gap < infinity<double>;
    }

    Smo<T> smo_;
    Span<const double> diagonal_;
    Stack stack_;
    Path path_;
    StoppingRule rule_;
    Results results_;

    // The bounds for the current C, and Kβ.
    Buffer<double> lower_;
    Buffer<double> upper_;
    Buffer<double> output_;
    Buffer<Index> support_;
    Buffer<double> weights_;

    Index problem_ = 0;
    Index point_ = 0;
    bool has_begun_ = false;
    // Whether the polish is still to come.
    bool is_rough_ = false;
    // The violation to reach.
    double goal_ = 0;
    Progress progress_;
};

}  // namespace loops
