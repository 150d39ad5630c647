// Nesterov's extrapolation between the sweeps of a coordinate method:
//
//     x ← x + k/(k + 3) (x - x before the last extrapolation)
//
// The count k restarts whenever the sweeps have undone the last extrapolation, as in O'Donoghue and
// Candès (2015), "Adaptive restart for accelerated gradient schemes".

#pragma once

#include "base/arrays.hpp"

namespace loops {

// Extrapolates the variables in place, and with them an array that is linear in them. They may
// leave their bounds, so a sweep must follow each step.
class Momentum {
public:
    Momentum(Span<double> variables, Span<double> image)
        : variables_(variables),
          image_(image),
          variables_before_(copy_of(variables)),
          variables_after_(copy_of(variables)),
          image_before_(copy_of(image)) {}

    void step() {
        double agreement = 0;
#pragma omp simd reduction(+ : agreement)
        for (Index i = 0; i < variables_.size; ++i) {
            agreement +=
                (variables_[i] - variables_after_[i]) * (variables_[i] - variables_before_[i]);
        }
        streak_ = agreement < 0 ? 0 : streak_ + 1;
        extrapolate(variables_, variables_before_);
        extrapolate(image_, image_before_);
        std::copy(variables_.begin(), variables_.end(), variables_after_.begin());
    }

    // Whether the next step would leave this variable where it is.
    bool is_at_rest(Index i) const { return variables_before_[i] == variables_[i]; }

private:
    static Buffer<double> copy_of(Span<const double> values) {
        Buffer<double> copy(values.size);
        std::copy(values.begin(), values.end(), copy.begin());
        return copy;
    }

    void extrapolate(Span<double> values, Span<double> before) const {
        const double share = streak_ / (streak_ + 3);
        for (Index i = 0; i < values.size; ++i) {
            const double reached = values[i];
            values[i] = reached + share * (reached - before[i]);
            before[i] = reached;
        }
    }

    Span<double> variables_;
    Span<double> image_;
    // Their values around the last step.
    Buffer<double> variables_before_;
    Buffer<double> variables_after_;
    Buffer<double> image_before_;
    // The steps since the last restart.
    double streak_ = 0;
};

}  // namespace loops
