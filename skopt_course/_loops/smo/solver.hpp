// SMO while it is quick, and Newton steps once it has cost as much as they are going to.
//
// All work is counted in multiplications.

#pragma once

#include "smo/newton.hpp"
#include "smo/steps.hpp"

namespace loops {

// The work after which a solver returns to Python, which then sees Ctrl-C. It takes about 0.1 s.
constexpr double work_slice = 4e9;
// The work of an SMO step for each row.
constexpr double step_cost = 30;
// A step's fixed work equals that of this many more rows.
constexpr double step_overhead = 100;
// A Newton round is idle if its slope is below this share of the bound on its rounding error.
constexpr double idle_share = 0.05;
// SMO takes over again after this many idle rounds in a row.
constexpr int most_idle_rounds = 3;
// The share of the factor that the free rows may fill. The rest is for the rows that join them.
constexpr double fullest_factor = 0.9;
// The work of a check and of a new start in Python, for a small problem.
constexpr double python_cost = 1e7;

inline double smo_cost(Index steps, Index n_rows) {
    return static_cast<double>(steps) * (static_cast<double>(n_rows) + step_overhead) * step_cost;
}

// About the work in which Newton steps finish a problem, as measured.
inline double newton_cost(Index n_free, Index n_rows) {
    const auto m = static_cast<double>(n_free);
    const auto n = static_cast<double>(n_rows);
    return 1.5 * m * m * m + 40 * (m + step_overhead) * (n + step_overhead);
}

// What it costs to hand a problem to another run: its check, and these kernel values anew.
inline double hand_over_cost(double kernel_work) { return 2 * kernel_work + python_cost; }

// When SMO makes way for Newton steps. If it cannot take them itself, it gives up.
struct NewtonRule {
    // SMO may cost this many times what Newton steps are going to.
    double patience;
    // The free rows for which another run would have room.
    Index most_free;
};

struct Progress {
    Index steps = 0;
    double violation = 0;
    double work = 0;
    bool gives_up = false;

    void add(const Progress& later) {
        steps += later.steps;
        work += later.work;
        violation = later.violation;
    }
};

// The solver for one problem at a time. Newton steps need float64, and memory for their factor.
template <class T>
class Smo {
public:
    KernelRows<T> K;
    Dual<T> dual;

    Smo(const KernelSource<T>& source, Matrix<double> factor_memory, Index most_rows,
        NewtonRule newton)
        : K(source, most_rows),
          dual(most_rows),
          active_set_(factor_memory, most_rows),
          newton_(newton) {}

    bool takes_newton_steps() const {
        return std::is_same_v<T, double> && active_set_.capacity() > 0;
    }

    // Forgets the Newton factor, and counts this much work as done by SMO.
    void restart(double credit) {
        active_set_.clear();
        credit_ = credit;
        idle_rounds_ = 0;
    }

    // Improves β for a short time, or until no pair violates optimality by more than `tol`.
    // Less work than `work_slice` means that it can do no more.
    Progress improve(double tol, Index max_steps, bool is_convex) {
        const Index n = dual.count();
        const double row_cost = static_cast<double>(n) * K.cost();
        const double dearest_step = largest_batch * (row_cost + static_cast<double>(n) * step_cost);
        const Index run = std::min(n / 8 + 16, static_cast<Index>(work_slice / dearest_step) + 1);
        Progress progress;
        Index wanted = 0;  // A run of no steps only measures the violation.
        Index n_computed = K.n_computed();
        while (true) {
            const Steps steps = take_steps(dual, K, tol, wanted, is_convex);
            const bool is_stuck = steps.count < wanted;
            credit_ += smo_cost(steps.count, n);
            progress.steps += steps.count;
            progress.violation = steps.violation;
            progress.work += smo_cost(steps.count, n) +
                             static_cast<double>(K.n_computed() - n_computed) * row_cost;
            n_computed = K.n_computed();
            wanted = std::min(run, max_steps - progress.steps);
            if (!(steps.violation > tol) || is_stuck || wanted <= 0 ||
                progress.work >= work_slice) {
                return progress;
            }
            const Next next = active_set_.empty() ? next_method() : Next::newton;
            if (next == Next::give_up) {
                progress.gives_up = true;
                return progress;
            }
            if constexpr (std::is_same_v<T, double>) {
                if (next == Next::newton) {
                    const Round round = active_set_.take_round(
                        dual, K, tol, max_steps - progress.steps, work_slice);
                    note_slope(round.slope);
                    progress.steps += round.steps;
                    progress.work += round.work;
                    wanted = 0;
                }
            }
        }
    }

private:
    enum class Next : std::uint8_t { smo, newton, give_up };

    Next next_method() const {
        const Index n = dual.count();
        // At first few rows are free, since SMO takes them straight to a bound, two in each step.
        if (credit_ < newton_.patience * smo_cost(n / 2, n)) {
            return Next::smo;
        }
        Index n_free = 0;
        for (Index i = 0; i < n; ++i) {
            n_free += static_cast<Index>(dual.is_free(i));
        }
        const auto fits = [&](Index room) {
            return n <= room ||
                   static_cast<double>(n_free) < fullest_factor * static_cast<double>(room);
        };
        const double cost = newton_cost(n_free, n);
        if (takes_newton_steps() && fits(active_set_.capacity())) {
            return newton_.patience * cost <= credit_ ? Next::newton : Next::smo;
        }
        const double extra = hand_over_cost(static_cast<double>(K.n_kept() * n) * K.cost());
        const bool pays = fits(newton_.most_free) && newton_.patience * (cost + extra) <= credit_;
        return pays ? Next::give_up : Next::smo;
    }

    // Hands back to SMO for a while if Newton's rounds only follow rounding errors.
    void note_slope(double slope) {
        idle_rounds_ = slope > idle_share * dual.rounding_error() ? 0 : idle_rounds_ + 1;
        if (idle_rounds_ >= most_idle_rounds) {
            restart(-std::min(std::abs(credit_), work_slice));
        }
    }

    KernelActiveSet active_set_;
    NewtonRule newton_;
    // The work that SMO has done since the last restart.
    double credit_ = 0;
    int idle_rounds_ = 0;
};

}  // namespace loops
