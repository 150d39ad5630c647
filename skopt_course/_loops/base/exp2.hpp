// 2^x for x ≤ 0, in each lane of a vector and to the precision of its type.
//
// With the whole number n nearest to x and f = x - n, it is 2^n (1 + f p(f)). The polynomial p
// interpolates (2^f - 1) / f at the Chebyshev points of [-1/2, 1/2].

#pragma once

#include <array>

#include "base/vector.hpp"

namespace loops {

// The coefficients of 1 + f p(f), from the highest power down.
template <class T>
constexpr auto exp2_coefficients() {
    if constexpr (std::is_same_v<T, float>) {
        return std::array{0.0013390863364174759F, 0.00966637369147764F, 0.055503571142201544F,
                          0.2402234894097942F,    0.6931471880262287F,  1.0F};
    } else {
        return std::array{7.057678885757923e-09,
                          1.0203984857071191e-07,
                          1.3215520387651243e-06,
                          1.5252682184533722e-05,
                          0.00015403530312596556,
                          0.001333355818695203,
                          0.00961812910767712,
                          0.055504108664716646,
                          0.24022650695910036,
                          0.6931471805599458,
                          1.0};
    }
}

// 2 to this power is tiny, but not subnormal, since arithmetic on those numbers is slow.
template <class T>
constexpr T lowest_exponent = T{0.75} * (std::numeric_limits<T>::min_exponent - 1);

// For x from `lowest_exponent` to 0.
//
// In Horner's rule each multiplication waits for the last, so this is fastest on a vector of about
// four registers.
template <class T, Index Lanes>
LOOPS_INLINE Vector<T, Lanes> exp2_in_range(const Vector<T, Lanes>& x) {
    using Part = typename Vector<T, Lanes>::Part;
    using Integers = Bits<T, Lanes>;
    constexpr unsigned mantissa_bits = std::numeric_limits<T>::digits - 1;
    // Adding this rounds x to n, which lands in the lowest bits of the sum.
    constexpr T shifter = T{1.5} * static_cast<T>(Unsigned<T>{1} << mantissa_bits);
    constexpr auto coefficients = exp2_coefficients<T>();

    const Vector<T, Lanes> rounded = x + shifter;
    const Vector<T, Lanes> fraction = x - (rounded - shifter);
    Vector<T, Lanes> power = coefficients[0];
    for (std::size_t k = 1; k < coefficients.size(); ++k) {
        power = power * fraction + coefficients[k];
    }
    for (int r = 0; r < power.n_parts; ++r) {
        const Integers n_as_exponent = bit_cast<Integers>(rounded.parts[r]) << mantissa_bits;
        power.parts[r] = bit_cast<Part>(bit_cast<Integers>(power.parts[r]) + n_as_exponent);
    }
    return power;
}

// A lower x than `lowest_exponent` counts as that, and so does NaN.
template <class T>
LOOPS_INLINE Vector<T> exp2(const Vector<T>& x) {
    return exp2_in_range(maximum(x, lowest_exponent<T>));
}

}  // namespace loops
