// The weighted quantile: the largest value v for which the values ≥ v have some amount of weight.
//
// NumPy would have to sort. This is Hoare's selection, which takes linear time on average.

#pragma once

#include <cmath>
#include <cstdint>

#include "base/vector.hpp"

namespace loops {

// Selects from one list of values after another, in memory that it keeps.
class QuantileFinder {
public:
    explicit QuantileFinder(Index longest)
        : values_(longest + lanes<double>, 0.0), weights_(longest + lanes<double>) {}

    // Values without weight are ignored. For more than all their weight, it is the least value.
    // It is NaN if a value is, and 0 if none has weight.
    double find(Span<const double> values, Span<const double> weights, double amount) {
        if (std::any_of(values.begin(), values.end(), [](double v) { return std::isnan(v); })) {
            return std::numeric_limits<double>::quiet_NaN();
        }
        keep(values, weights, [](double /*value*/, double weight) { return weight > 0; });
        double pivot = 0;
        while (count_ > 0) {
            pivot = median(any_value(), any_value(), any_value());
            Vector<double> above = 0;
            Vector<double> not_below = 0;
            for (Index i = 0; i < count_; i += lanes<double>) {
                above += where_greater(load(values_, i), pivot, load(weights_, i), 0.0);
                not_below += where_greater(pivot, load(values_, i), 0.0, load(weights_, i));
            }
            const bool is_above = total(above) > 0 && total(above) >= amount;
            if (!is_above && total(not_below) >= amount) {
                break;
            }
            amount -= is_above ? 0.0 : total(not_below);
            const double side = is_above ? 1.0 : -1.0;
            keep(values_.first(count_), weights_,
                 [=](double value, double /*weight*/) { return side * value > side * pivot; });
        }
        return pivot;
    }

private:
    // It has no branch on a value, since that would be mispredicted half of the time.
    template <class IsKept>
    void keep(Span<const double> values, Span<const double> weights, IsKept is_kept) {
        Index count = 0;
        for (Index i = 0; i < values.size; ++i) {
            const double value = values[i];
            const double weight = weights[i];
            values_[count] = value;
            weights_[count] = weight;
            count += is_kept(value, weight) ? 1 : 0;
        }
        store(weights_, count, Vector<double>(0));
        count_ = count;
    }

    double any_value() {
        random_ = random_ * 6364136223846793005U + 1442695040888963407U;  // Knuth's generator.
        return values_[static_cast<Index>((random_ >> 32U) % static_cast<std::uint64_t>(count_))];
    }

    static double median(double a, double b, double c) {
        return std::max(std::min(a, b), std::min(std::max(a, b), c));
    }

    // The values among which the quantile lies, and their weights, which zeros follow.
    Buffer<double> values_;
    Buffer<double> weights_;
    Index count_ = 0;
    std::uint64_t random_ = 0;
};

}  // namespace loops
