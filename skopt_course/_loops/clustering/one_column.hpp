// The split of ascending values into runs with the least Σ_runs (penalty + min_c Σ w |x - c|^p).
//
// The best split of the first i values is the best split of the first j, and one more run. The best
// j never falls as i grows, so a queue of the j that can still win finds it without trying them
// all, as in Hirschberg and Larmore (1987), "The least weight subsequence problem".

#pragma once

#include "clustering/norms.hpp"

namespace loops::clustering {

// argmin_j cost(j, i) for i = 0, 1, ..., where a later j that wins once goes on winning.
template <class Cost>
class Envelope {
public:
    Envelope(Index length, Cost cost) : cost_(cost), queue_(length) {}

    // The best j from 0 to i. It must be called for each i in turn.
    Index best_up_to(Index i) {
        add(i);
        while (first_ + 1 < end_ && queue_[first_ + 1].wins_from <= i) {
            ++first_;
        }
        return queue_[first_].candidate;
    }

private:
    struct Entry {
        Index candidate;
        Index wins_from;
    };

    void add(Index j) {
        const auto wins_at = [&](Index i) {
            return cost_(j, i) < cost_(queue_[end_ - 1].candidate, i);
        };
        while (first_ < end_ && wins_at(std::max(queue_[end_ - 1].wins_from, j))) {
            --end_;
        }
        if (first_ == end_) {
            queue_[end_++] = {j, j};
            return;
        }
        // The first i at which j wins is usually close by: double the step, and then bisect.
        Index loses = std::max(queue_[end_ - 1].wins_from, j);
        Index wins = loses + 1;
        for (Index step = 2; wins < queue_.size && !wins_at(wins); step *= 2) {
            loses = wins;
            wins = std::min(wins + step, queue_.size);
        }
        while (loses + 1 < wins) {
            const Index middle = (loses + wins) / 2;
            (wins_at(middle) ? wins : loses) = middle;
        }
        if (wins < queue_.size) {
            queue_[end_++] = {j, wins};
        }
    }

    Cost cost_;
    Buffer<Entry> queue_;
    Index first_ = 0;
    Index end_ = 0;
};

// Σ w and Σ w x of the values before each position. x is measured from the middle value.
struct RunningSums {
    double origin;
    Buffer<double> weight;
    Buffer<double> moment;

    RunningSums(Span<const double> values, Span<const double> weights)
        : origin(values[values.size / 2]), weight(values.size + 1), moment(values.size + 1) {
        weight[0] = 0;
        moment[0] = 0;
        for (Index i = 0; i < values.size; ++i) {
            weight[i + 1] = weight[i] + weights[i];
            moment[i + 1] = moment[i] + weights[i] * (values[i] - origin);
        }
    }
};

// Sets run_start[i] to where the last run starts in the best split of the values up to i, for p
// = 2.
inline void split_around_means(Span<const double> values, Span<const double> weights,
                               double penalty, Span<Index> run_start) {
    const RunningSums sums(values, weights);
    // The least cost of the values before each position, without Σ w x², which no split changes.
    const Buffer<double> before(values.size + 1);
    before[0] = 0;
    const auto cost = [&](Index j, Index i) {
        const double moment = sums.moment[i + 1] - sums.moment[j];
        const double weight = larger_of(sums.weight[i + 1] - sums.weight[j], weights[j]);
        return before[j] - moment * moment / weight;
    };
    Envelope starts(values.size, cost);
    for (Index i = 0; i < values.size; ++i) {
        run_start[i] = starts.best_up_to(i);
        before[i + 1] = cost(run_start[i], i) + penalty;
    }
}

// The same for p = 1. A run is chosen in two halves: from its start j to its median m, and on to i.
inline void split_around_medians(Span<const double> values, Span<const double> weights,
                                 double penalty, Span<Index> run_start) {
    const RunningSums sums(values, weights);
    // The least cost of the values before each position.
    const Buffer<double> before(values.size + 1);
    before[0] = 0;
    // The least cost up to each position if a median is there, and the start of that median's run.
    const Buffer<double> up_to_median(values.size);
    const Buffer<Index> start_of_median(values.size);
    // Σ w (x - x_m) over the positions from `start` up to `stop`.
    const auto deviation = [&](Index m, Index start, Index stop) {
        const double weight = sums.weight[stop] - sums.weight[start];
        return sums.moment[stop] - sums.moment[start] - weight * (values[m] - sums.origin);
    };
    const auto lower_half = [&](Index j, Index m) { return before[j] - deviation(m, j, m); };
    const auto upper_half = [&](Index m, Index i) {
        return up_to_median[m] + deviation(m, m + 1, i + 1);
    };
    Envelope starts(values.size, lower_half);
    Envelope medians(values.size, upper_half);
    for (Index i = 0; i < values.size; ++i) {
        start_of_median[i] = starts.best_up_to(i);
        up_to_median[i] = lower_half(start_of_median[i], i);
        const Index median = medians.best_up_to(i);
        run_start[i] = start_of_median[median];
        before[i + 1] = upper_half(median, i) + penalty;
    }
}

// The cost of a run of only two values, which is the least that a cut between them gains.
inline double cost_of_pair(double gap, double weight, double other_weight, int p) {
    return p == 2 ? gap * gap * weight * (other_weight / (weight + other_weight))
                  : gap * smaller_of(weight, other_weight);
}

// Marks the first value of each run.
//
// Where a cut gains more than the penalty, it is certain. The parts between such cuts are solved
// apart, so that an outlier or a far group takes no digits from the running sums of the others.
inline void split_column(Span<const double> values, Span<const double> weights, int p,
                         double penalty, Span<bool> is_start) {
    const auto split = p == 2 ? split_around_means : split_around_medians;
    const Buffer<Index> run_start(values.size);
    is_start.fill(false);
    Index first = 0;
    for (Index stop = 1; stop <= values.size; ++stop) {
        if (stop == values.size || cost_of_pair(values[stop] - values[stop - 1], weights[stop],
                                                weights[stop - 1], p) > penalty) {
            split(values.slice(first, stop), weights.slice(first, stop), penalty, run_start);
            for (Index i = stop - first - 1; i >= 0; i = run_start[i] - 1) {
                is_start[first + run_start[i]] = true;
            }
            first = stop;
        }
    }
}

}  // namespace loops::clustering
