// Sweeps of coordinate ascent on a `LinearDual`, over some of its rows, with long columns damped.
//
// Plain coordinate ascent has no place for Σβ = 0, and crawls when a few columns (frequent words,
// raw amounts) dominate every product of rows. One device cures both. The weights of those columns,
// and a free intercept b, are tied by a proximal term to a centre θ⁰, which follows after each
// sweep:
//
//     θ_j = gain_j (X̃'β)_j + (1 - gain_j) θ⁰_j,    b = gain_b Σβ + b⁰
//
// A sweep then sees column j shrunk by √gain_j, while the fixed point is still θ = X̃'β with Σβ = 0.

#pragma once

#include <optional>
#include <vector>

#include "linear/dual.hpp"
#include "linear/gather.hpp"
#include "linear/momentum.hpp"
#include "linear/shuffle.hpp"

namespace loops {

// Where coordinate ascent stands on a whole problem.
struct AscentPoint {
    Span<double> beta;
    // X̃'β and the model, which agree only in the limit.
    Span<double> combination;
    Span<double> theta;
};

// _solvers/svm/linear/sweeps.py gives the reasons for the values.
struct SweepOptions {
    std::uint64_t seed;
    // The sweeps before momentum sets in.
    Index plain_sweeps;
    // A row is set aside if it is held at a bound by this many times the last sweep's violation.
    double shrinking_margin;
    // A column's squared length is capped at this many times a row's.
    double longest_column;
};

// The median of evenly spaced positive entries, or `otherwise` if there are none.
inline double typical_positive(Span<const double> values, double otherwise) {
    constexpr Index sample_size = 128;
    std::vector<double> sample;
    for (Index k = 0; k < values.size; k += values.size / sample_size + 1) {
        if (values[k] > 0) {
            sample.push_back(values[k]);
        }
    }
    if (sample.empty()) {
        return otherwise;
    }
    const auto middle = sample.begin() + static_cast<Index>(sample.size() - 1) / 2;
    std::nth_element(sample.begin(), middle, sample.end());
    return *middle;
}

class Sweeps {
public:
    Sweeps(const Rows& X, const LinearDual& dual, Span<const Index> rows, const AscentPoint& point,
           const SweepOptions& options)
        : X_(X),
          dual_(dual),
          point_(point),
          options_(options),
          random_state_(options.seed),
          rows_(shuffled(rows)),
          copy_(X, dual.constant, rows_, point.combination),
          scaled_rows_(copy_.rows()),
          beta_(rows.size),
          terms_(rows.size),
          active_(rows.size) {
        for (Index i = 0; i < rows_.size; ++i) {
            beta_[i] = point.beta[rows_[i]];
            RowTerms& terms = terms_[i];
            terms.target = dual.target[rows_[i]] + copy_.own_squares[i] * beta_[i];
            terms.target -= copy_.own_outputs[i];
            terms.lower = dual.lower[rows_[i]];
            terms.upper = dual.upper[rows_[i]];
            copy_.own_squares[i] += dual.softness[rows_[i]];
        }
        damp_long_columns();
        const Buffer<double> squares = copy_.scale_columns(roots_);
        for (Index i = 0; i < rows_.size; ++i) {
            terms_[i].squares = squares[i];
            terms_[i].curvature = squares[i] + copy_.own_squares[i] + least_curvature;
            terms_[i].inverse_curvature = 1 / terms_[i].curvature;
        }
        std::iota(active_.begin(), active_.end(), Index{0});
    }

    // Sweeps until the norm of the violations is at most `tolerance`, and returns how often.
    Index run(Index at_most, double tolerance) {
        Index done = 0;
        for (; done < at_most && violation_norm_ > tolerance; ++done, ++n_sweeps_) {
            if (n_sweeps_ >= options_.plain_sweeps && n_sweeps_ % momentum_interval == 0) {
                if (momentum_) {
                    momentum_->step();
                } else {
                    momentum_.emplace(beta_, weights_);
                }
            }
            sweep();
            move_centres();
        }
        return done;
    }

    // Writes what the sweeps have reached to the point that they started from. Returns
    // ‖θ - X̃'β‖², without a free intercept.
    double store() const {
        const auto& [beta, combination, theta] = point_;
        for (Index i = 0; i < rows_.size; ++i) {
            X_.prefetch_ahead(rows_, i);
            const double change = beta_[i] - beta[rows_[i]];
            if (change != 0) {
                beta[rows_[i]] = beta_[i];
                X_.add(rows_[i], change, combination);
                combination[X_.width()] += change * dual_.constant;
            }
        }
        std::copy(combination.begin(), combination.end(), theta.begin());
        double distance = 0;
        for (Index c = 0; c < centres().size; ++c) {
            const Index j = copy_.kept[damped_[c].column];
            theta[j] = centres()[c] * roots_[damped_[c].column];
            if (j < X_.width() || !dual_.has_free_intercept) {
                distance += (theta[j] - combination[j]) * (theta[j] - combination[j]);
            }
        }
        return distance;
    }

private:
    // Sweeps between two momentum steps. With fewer, momentum amplifies the random order's noise.
    static constexpr Index momentum_interval = 4;
    // Rows are visited in runs of this many neighbours, which memory delivers faster than single
    // rows. The copy is in random order, so that costs hardly any sweeps.
    static constexpr Index longest_run = 32;
    // With fewer runs than this, the order would not be random enough.
    static constexpr Index fewest_runs = 128;
    // It sends the multiplier of an empty row to a bound.
    static constexpr double least_curvature = 1e-200;

    struct RowTerms {
        double target;
        double lower;
        double upper;
        // The dual's curvature in this multiplier: the part that is in the copy, and all of it.
        double squares;
        double curvature;
        double inverse_curvature;
    };

    struct DampedColumn {
        Index column;
        // The factor on its centre.
        double inertia;
    };

    Buffer<Index> shuffled(Span<const Index> rows) {
        Buffer<Index> order(rows.size);
        std::copy(rows.begin(), rows.end(), order.begin());
        random_state_ = shuffle(order, random_state_);
        return order;
    }

    Span<double> centres() const { return weights_.slice(copy_.width(), weights_.size); }

    // The most squared length that a column keeps. At least half of the columns keep theirs.
    double column_cap() const {
        const Span<const double> squares = copy_.column_squares.first(copy_.kept.size - 1);
        const double least = typical_positive(squares, 1);
        const double own = typical_positive(copy_.own_squares, 0);
        const auto n_rows = static_cast<double>(std::max<Index>(rows_.size, 1));
        double cap = least;
        // The cap is set by the rows' length after capping, so it is a fixed point.
        for (int iteration = 0; iteration < 4; ++iteration) {
            double sum = 0;
#pragma omp simd reduction(+ : sum)
            for (Index j = 0; j < squares.size; ++j) {
                sum += smaller_of(squares[j], cap);
            }
            cap = larger_of(options_.longest_column * (sum / n_rows + own), least);
        }
        return cap;
    }

    // Sets the columns' factors, the weights of the scaled columns, and the centres.
    void damp_long_columns() {
        const double cap = column_cap();
        const Index last = copy_.kept.size - 1;
        roots_ = Buffer<double>(copy_.width(), 1);
        damped_ = Buffer<DampedColumn>(copy_.kept.size);
        Index n_damped = 0;
        for (Index j = 0; j <= last; ++j) {
            const double squares = copy_.column_squares[j];
            if (j == last && dual_.has_free_intercept) {
                roots_[j] = std::sqrt(cap / larger_of(squares, options_.longest_column));
                damped_[n_damped++] = {j, 1};
            } else if (squares > cap) {
                roots_[j] = std::sqrt(cap / squares);
                damped_[n_damped++] = {j, 1 - cap / squares};
            }
        }
        weights_ = Buffer<double>(copy_.width() + n_damped, 0);
        for (Index j = 0; j <= last; ++j) {
            weights_[j] = roots_[j] * point_.combination[copy_.kept[j]];
        }
        for (Index c = 0; c < n_damped; ++c) {
            const auto [j, inertia] = damped_[c];
            centres()[c] = point_.theta[copy_.kept[j]] / roots_[j];
            weights_[j] += inertia * centres()[c];
        }
    }

    void sweep() {
        // Copies stay in registers, where members would be read again after each store.
        const Rows X = scaled_rows_;
        const Span<double> w = weights_;
        const Span<Index> active = active_;
        const double epsilon = dual_.epsilon;
        const double firmly_held = options_.shrinking_margin * violation_;
        const Index run_length = std::clamp<Index>(active.size / fewest_runs, 1, longest_run);
        const Buffer<Index> runs((active.size + run_length - 1) / run_length);
        for (Index r = 0; r < runs.size; ++r) {
            runs[r] = r * run_length;
        }
        random_state_ = shuffle(runs, random_state_);
        double worst = 0;
        double squares = 0;
        for (Index r = 0; r < runs.size; ++r) {
            if (r + 2 < runs.size) {
                X.prefetch_start(active[runs[r + 2]]);
                X.prefetch_entries(active[runs[r + 1]]);
                prefetch(terms_.data, active[runs[r + 1]]);
            }
            for (Index& visited : active.slice(runs[r], runs[r] + run_length)) {
                const Index i = visited;
                const RowTerms& row = terms_[i];
                const double old = beta_[i];
                const double residual = old * row.squares + row.target - X.times(i, w);
                const double best = outside_tube(residual, epsilon) * row.inverse_curvature;
                const double next = smaller_of(row.upper, larger_of(row.lower, best));
                if (next != old) {
                    beta_[i] = next;
                    const double violation = std::abs(next - old) * row.curvature;
                    worst = larger_of(violation, worst);
                    squares += violation * violation;
                    X.add(i, next - old, w);
                } else if (std::abs(best - next) * row.curvature > firmly_held &&
                           (!momentum_ || momentum_->is_at_rest(i))) {
                    visited = -1;  // The later sweeps leave it at its bound.
                }
            }
        }
        active_.size = std::remove(active.begin(), active.end(), Index{-1}) - active.begin();
        violation_ = worst;
        violation_norm_ = std::sqrt(squares);
    }

    void move_centres() const {
        const Span<double> centre = centres();
        for (Index c = 0; c < centre.size; ++c) {
            const auto [j, inertia] = damped_[c];
            const double reached = weights_[j];
            weights_[j] += inertia * (reached - centre[c]);
            centre[c] = reached;
        }
    }

    Rows X_;
    LinearDual dual_;
    AscentPoint point_;
    SweepOptions options_;
    std::uint64_t random_state_;
    // The position in X of each row of the copy.
    Buffer<Index> rows_;
    GatheredRows copy_;
    Rows scaled_rows_;
    Buffer<double> beta_;
    Buffer<RowTerms> terms_;
    // The rows of the copy that are still swept, in increasing order.
    Buffer<Index> active_;
    // √gain of each column of the copy.
    Buffer<double> roots_;
    Buffer<DampedColumn> damped_;
    // The weights of the scaled columns, and then the centre of each damped one.
    Buffer<double> weights_;
    std::optional<Momentum> momentum_;
    Index n_sweeps_ = 0;
    // The largest violation that the last sweep has met, and the Euclidean norm of all of them.
    double violation_ = infinity<double>;
    double violation_norm_ = infinity<double>;
};

}  // namespace loops
