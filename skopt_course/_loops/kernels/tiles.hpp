// The named kernels k(x, z), for the rows x of a panel and a few support vectors z.
//
// One vector holds k(·, z) for the whole panel, and a *tile* is that for each of the z. It stays in
// the fastest cache from the dot products through the kernel's formula to its use.

#pragma once

#include "base/exp2.hpp"
#include "kernels/panels.hpp"

namespace loops {

// The support vectors in a tile. It takes 12 kB at most, beside the panel in a cache of 32 kB.
constexpr Index tile_size = 48;

template <class T>
class Tile {
public:
    using Values = Vector<T>;
    static constexpr Index width = lanes<T>;

    // k(·, z) for the c-th support vector.
    LOOPS_INLINE Values operator[](Index c) const { return Values::at(numbers_ + c * width); }
    LOOPS_INLINE void set(Index c, const Values& values) { values.store_at(numbers_ + c * width); }
    T value(Index c, Index lane) const { return numbers_[c * width + lane]; }

    // Computes the tile for up to `tile_size` chosen rows of `support`.
    void evaluate(const Formula& formula, const PackedRows<T>& support, Span<const Index> chosen,
                  const Panels<T>& panels, Index number) {
        assert(chosen.size <= tile_size);
        const Matrix<T> panel = panels[number];
        const Directory& directory = panels.directory();
        if (formula.form == Form::table) {
            look_up(support, chosen, panel);
        } else if (formula.form == Form::rbf_by_differences) {
            if (directory.is_used()) {
                wide_distances(support, chosen, panel.data, directory);
            } else if (support.is_sparse()) {
                sparse_distances(support, chosen, panel.data);
            } else {
                dense_distances(support, chosen, panel.data);
            }
            for (Index c = 0; c < chosen.size; ++c) {
                set(c, exp2(static_cast<T>(formula.scale) * (*this)[c]));
            }
        } else {
            if (directory.is_used()) {
                wide_products(support, chosen, panel.data, directory.line_of.data());
            } else if (support.is_sparse()) {
                sparse_products(support, chosen, panel.data);
            } else {
                dense_products(support, chosen, panel.data);
            }
            apply(formula, panel, support.terms, chosen);
        }
    }

    // Turns the products into kernel values. Each form has a loop of its own, in which its
    // constants stay in registers.
    void apply(const Formula formula, Matrix<T> panel, Span<const T> terms,
               Span<const Index> chosen) {
        const Values own_terms = load(panel[panel.rows - 1]);
        const auto scale = static_cast<T>(formula.scale);
        if (formula.form == Form::rbf) {
            // From a constant bound, GCC makes three instructions in place of one.
            const T zero = 0 * scale;
            const T lowest = zero + lowest_exponent<T>;
            for (Index c = 0; c < chosen.size; ++c) {
                const Values u = scale * (*this)[c] + (own_terms + terms[chosen[c]]);
                // A NaN, from a row whose length overflows, becomes the lowest exponent.
                set(c, minimum(maximum(u, lowest), zero));
            }
            exponentiate(chosen.size);
        }
        for (Index c = 0; c < chosen.size && formula.form == Form::polynomial; ++c) {
            Values u = scale * (*this)[c] + (own_terms + terms[chosen[c]]);
            Values power = 1;
            for (Index degree = formula.degree; degree > 0; degree /= 2) {
                if (degree % 2 == 1) {
                    power *= u;
                }
                u *= u;
            }
            set(c, power);
        }
        for (Index c = 0; c < chosen.size && formula.form == Form::sigmoid; ++c) {
            // tanh v = (e^2v - 1) / (e^2v + 1), with both parts scaled so as not to overflow.
            const Values u = scale * (*this)[c] + (own_terms + terms[chosen[c]]);
            const Values up = exp2(minimum(u, T{0}));
            const Values down = exp2(T{0} - maximum(u, T{0}));
            set(c, (up - down) / (up + down));
        }
    }

private:
    LOOPS_INLINE static Values line(const T* panel, Index k) {
        return Values::at(panel + k * width);
    }

    // Replaces u by 2^u in the first vectors. As a pass of its own, it keeps more work in flight.
    void exponentiate(Index count) {
        constexpr Index at_once = std::max(Index{1}, Index{4 * register_bytes / vector_bytes});
        static_assert(tile_size % at_once == 0);
        for (Index c = count; c % at_once != 0; ++c) {
            set(c, 0);
        }
        for (Index c = 0; c < count; c += at_once) {
            exp2_in_range(Vector<T, at_once * width>::at(numbers_ + c * width))
                .store_at(numbers_ + c * width);
        }
    }

    void look_up(const PackedRows<T>& table, Span<const Index> chosen, Matrix<T> panel) {
        const Span<T> positions = panel[0];
        for (Index c = 0; c < chosen.size; ++c) {
            const T* row = table.values.data + chosen[c] * table.count();
            for (Index lane = 0; lane < width; ++lane) {
                numbers_[c * width + lane] = row[static_cast<Index>(positions[lane])];
            }
        }
    }

    // x'z. Four support vectors share each load of the panel. The last is repeated as needed.
    void dense_products(const PackedRows<T> support, Span<const Index> chosen, const T* panel) {
        const Index last = chosen.size - 1;
        for (Index c = 0; c <= last; c += 4) {
            const T* z0 = support.dense_row(chosen[c]);
            const T* z1 = support.dense_row(chosen[std::min(c + 1, last)]);
            const T* z2 = support.dense_row(chosen[std::min(c + 2, last)]);
            const T* z3 = support.dense_row(chosen[std::min(c + 3, last)]);
            Values sum0 = 0;
            Values sum1 = 0;
            Values sum2 = 0;
            Values sum3 = 0;
            for (Index k = 0; k < support.n_features; ++k) {
                const Values x = line(panel, k);
                sum0 += z0[k] * x;
                sum1 += z1[k] * x;
                sum2 += z2[k] * x;
                sum3 += z3[k] * x;
            }
            set(c, sum0);
            set(c + 1, sum1);
            set(c + 2, sum2);
            set(c + 3, sum3);
        }
    }

    // Here and for wide rows there are two sums, so that an addition need not wait for the last.
    void sparse_products(const PackedRows<T> support, Span<const Index> chosen, const T* panel) {
        sum_entries(support, chosen, panel, [](Index feature) { return feature; });
    }

    void wide_products(const PackedRows<T> support, Span<const Index> chosen, const T* panel,
                       const std::int32_t* line_of) {
        sum_entries(support, chosen, panel, [line_of](Index feature) { return line_of[feature]; });
    }

    template <class LineOf>
    LOOPS_INLINE void sum_entries(const PackedRows<T>& support, Span<const Index> chosen,
                                  const T* panel, LineOf line_of) {
        for (Index c = 0; c < chosen.size; ++c) {
            Index entry = support.starts[chosen[c]];
            const Index stop = support.starts[chosen[c] + 1];
            Values even = 0;
            Values odd = 0;
            for (; entry + 1 < stop; entry += 2) {
                even += support.values[entry] * line(panel, line_of(support.features[entry]));
                odd +=
                    support.values[entry + 1] * line(panel, line_of(support.features[entry + 1]));
            }
            if (entry < stop) {
                even += support.values[entry] * line(panel, line_of(support.features[entry]));
            }
            set(c, even + odd);
        }
    }

    // ‖x - z‖², for rows that lie far from the origin. Two support vectors share each load.
    void dense_distances(const PackedRows<T> support, Span<const Index> chosen, const T* panel) {
        for (Index c = 0; c < chosen.size; c += 2) {
            const T* z0 = support.dense_row(chosen[c]);
            const T* z1 = support.dense_row(chosen[std::min(c + 1, chosen.size - 1)]);
            Values sum0 = 0;
            Values sum1 = 0;
            for (Index k = 0; k < support.n_features; ++k) {
                const Values step0 = line(panel, k) - z0[k];
                const Values step1 = line(panel, k) - z1[k];
                sum0 += step0 * step0;
                sum1 += step1 * step1;
            }
            set(c, sum0);
            set(c + 1, sum1);
        }
    }

    // The features of each support vector must be in increasing order.
    void sparse_distances(const PackedRows<T> support, Span<const Index> chosen, const T* panel) {
        for (Index c = 0; c < chosen.size; ++c) {
            Index entry = support.starts[chosen[c]];
            const Index stop = support.starts[chosen[c] + 1];
            Values sum = 0;
            for (Index k = 0; k < support.n_features; ++k) {
                const bool is_stored = entry < stop && support.features[entry] == k;
                const Values step = line(panel, k) - (is_stored ? support.values[entry++] : T{0});
                sum += step * step;
            }
            set(c, sum);
        }
    }

    // First over the features of z, and then over those that only the panel has.
    void wide_distances(const PackedRows<T> support, Span<const Index> chosen, const T* panel,
                        const Directory& directory) {
        const auto n_lines = static_cast<Index>(directory.features.size()) + 1;
        const Buffer<Index> last_user(n_lines, -1);
        for (Index c = 0; c < chosen.size; ++c) {
            const Index stop = support.starts[chosen[c] + 1];
            Values sum = 0;
            for (Index entry = support.starts[chosen[c]]; entry < stop; ++entry) {
                const Index k = directory.line_of[support.features[entry]];
                const Values step = line(panel, k) - support.values[entry];
                sum += step * step;
                last_user[k] = c;
            }
            for (Index k = 1; k < n_lines; ++k) {
                if (last_user[k] != c) {
                    sum += line(panel, k) * line(panel, k);
                }
            }
            set(c, sum);
        }
    }

    alignas(cache_line) T numbers_[tile_size * width];
};

}  // namespace loops
