// A *band* is a few panels of rows, with a tile for each: a strip of the kernel matrix.
//
// The panels share each support vector while it is in the cache, and each sum across lanes.

#pragma once

#include "kernels/tiles.hpp"

namespace loops {

template <class T>
class Band {
public:
    // Four vectors of sums fill half of the registers, and their tiles must fit in the cache.
    static constexpr Index most_panels = std::min(Index{4}, Index{512 / vector_bytes});

    // Room for rows of `points`. Wide rows have only one panel at a time.
    Band(const Formula& formula, const PackedRows<T>& points, bool is_wide)
        : formula_(formula),
          points_(points),
          capacity_(lanes<T> * (is_wide ? 1 : most_panels)),
          panels_(points, most_panels, is_wide) {}

    // The most rows that a band holds.
    Index capacity() const { return capacity_; }
    Index n_panels() const { return n_panels_; }
    const Tile<T>& operator[](Index panel) const { return tiles_[panel]; }

    void pack(Span<const Index> rows) {
        assert(rows.size <= capacity_);
        n_panels_ = padded<T>(rows.size) / lanes<T>;
        for (Index p = 0; p < n_panels_; ++p) {
            panels_.pack(points_, rows.slice(p * lanes<T>, (p + 1) * lanes<T>), p);
        }
    }

    // Computes each panel's tile for up to `tile_size` chosen rows of `support`.
    void evaluate(const PackedRows<T>& support, Span<const Index> chosen) {
        const bool skips_zeros = support.is_sparse() && !panels_.directory().is_used() &&
                                 formula_.form != Form::rbf_by_differences;
        if (skips_zeros) {
            sparse_products(support, chosen);
        }
        for (Index p = 0; p < n_panels_; ++p) {
            if (skips_zeros) {
                tiles_[p].apply(formula_, panels_[p], support.terms, chosen);
            } else {
                tiles_[p].evaluate(formula_, support, chosen, panels_, p);
            }
        }
    }

private:
    // x'z for sparse z. All panels share each entry of z, so an entry costs little more than in
    // the dense loop. A band that is not full repeats its last panel.
    void sparse_products(const PackedRows<T> support, Span<const Index> chosen) {
        const T* panels[most_panels];
        for (Index p = 0; p < most_panels; ++p) {
            panels[p] = panels_[std::min(p, n_panels_ - 1)].data;
        }
        for (Index c = 0; c < chosen.size; ++c) {
            Vector<T> sums[most_panels] = {};
            const Index stop = support.starts[chosen[c] + 1];
            for (Index entry = support.starts[chosen[c]]; entry < stop; ++entry) {
                const Index offset = support.features[entry] * lanes<T>;
                for (Index p = 0; p < most_panels; ++p) {
                    sums[p] += support.values[entry] * Vector<T>::at(panels[p] + offset);
                }
            }
            for (Index p = 0; p < most_panels; ++p) {
                tiles_[p].set(c, sums[p]);
            }
        }
    }

    Tile<T> tiles_[most_panels];
    Formula formula_;
    PackedRows<T> points_;
    Index capacity_;
    Index n_panels_ = 0;
    Panels<T> panels_;
};

}  // namespace loops
