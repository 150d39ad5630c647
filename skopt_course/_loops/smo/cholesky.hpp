// A Cholesky factor M = R'R that follows M as rows and columns come and go.
//
// R is upper triangular and stored by rows. A row that has gone leaves a *hole*, so that nothing
// has to be moved. The loops run over whole vectors: what they reach outside the triangle is finite
// and meets zeros.

#pragma once

#include "base/vector.hpp"

namespace loops {

class Cholesky {
public:
    static constexpr Index width = lanes<double>;

    // The length of a row of R, and of the arrays that go with it, for an M of up to this order.
    // With an odd number of vectors in a row, a column does not crowd a few sets of the cache.
    static Index row_length(Index order) {
        const Index n_vectors = padded<double>(order) / width + 1;
        return (n_vectors % 2 == 1 ? n_vectors : n_vectors + 1) * width;
    }

    // `memory` has a row for each row of the largest M, of `row_length`. It may hold anything.
    explicit Cholesky(Matrix<double> memory) : R_(memory), inverse_(memory.columns, 0) {
        require(memory.columns == row_length(memory.rows), "The factor has the wrong shape.");
    }

    Index capacity() const { return R_.rows; }
    // The order of M, with its holes.
    Index size() const { return size_; }
    void clear() { size_ = 0; }

    // Where the caller writes M_kc, for k ≤ c, before it extends the factor to column c.
    double& entry(Index k, Index c) const { return R_[k][c]; }

    // Factors the new columns. A row that would make M indefinite becomes a hole.
    void extend(Index new_size) {
        for (Index p = size_; p < new_size; p += width) {
            const Index stop = std::min(p + width, new_size);
            const Index reached = std::max(p + width, padded<double>(new_size));
            for (Index k = 0; k < stop; ++k) {
                R_[k].slice(new_size, reached).fill(0);
            }
            for (Index first = 0; first < stop; first += block) {
                eliminate(first, std::min(first + block, stop), p);
            }
        }
        size_ = new_size;
    }

    // Takes a row and column out of M by Givens rotations, which keep each vector as R'⁻¹ of its
    // own.
    template <class... Spans>
    void remove(Index hole, const Spans&... given) {
        const Span<double> vectors[] = {given...};
        const Index size = size_;
        const Span<double> gone = R_[hole];
        inverse_[hole] = 0;
        for (Index k = hole + 1; k < size; ++k) {
            if (inverse_[k] == 0) {
                continue;
            }
            const Span<double> kept = R_[k];
            inverse_[k] = 1 / std::sqrt(kept[k] * kept[k] + gone[k] * gone[k]);
            const double cos = kept[k] * inverse_[k];
            const double sin = gone[k] * inverse_[k];
            for (Index p = k - k % width; p < size; p += width) {
                const Vector<double> a = load(kept, p);
                const Vector<double> b = load(gone, p);
                store(kept, p, cos * a + sin * b);
                store(gone, p, cos * b - sin * a);
            }
            for (const Span<double>& v : vectors) {
                const double a = v[k];
                v[k] = cos * a + sin * v[hole];
                v[hole] = cos * v[hole] - sin * a;
            }
        }
        for (const Span<double>& v : vectors) {
            v[hole] = 0;
        }
    }

    // Moves the rows of R together, and with them the caller's labels for them.
    void close_holes(Span<Index> labels, Span<Index> scratch) {
        Index count = 0;
        for (Index k = 0; k < size_; ++k) {
            scratch[count] = k;
            count += static_cast<Index>(inverse_[k] != 0);
        }
        for (Index k = 0; k < count && count < size_; ++k) {
            inverse_[k] = inverse_[scratch[k]];
            labels[k] = labels[scratch[k]];
            const Span<double> row = R_[k];
            const Span<double> source = R_[scratch[k]];
            for (Index c = k; c < count; ++c) {
                row[c] = source[scratch[c]];
            }
        }
        size_ = count;
    }

    // Sets `out` to R'⁻¹b, and uses up b.
    void solve_forward(Span<double> b, Span<double> out) const {
        const Index size = size_;
        for (Index k = 0; k < size; ++k) {
            const Span<double> row = R_[k];
            const double value = b[k] * inverse_[k];
            out[k] = value;
            for (Index p = k - k % width; p < size; p += width) {
                store(b, p, load(b, p) - value * load(row, p));
            }
        }
    }

    // Sets `out` to R⁻¹b.
    void solve_backward(Span<const double> b, Span<double> out) const {
        const Index last = padded<double>(size_) - width;
        out.first(last + width).fill(0);
        for (Index k = size_ - 1; k >= 0; --k) {
            if (inverse_[k] == 0) {
                continue;
            }
            // From the far end, so that the entry found last is needed last. Two sums take turns.
            const Span<double> row = R_[k];
            Vector<double> newer = 0;
            Vector<double> older = 0;
            for (Index p = last; p >= k - k % width; p -= width) {
                const Vector<double> next = older + load(row, p) * load(out, p);
                older = newer;
                newer = next;
            }
            out[k] = (b[k] - total(newer + older)) * inverse_[k];
        }
    }

private:
    // The rows of R that share each load of an earlier row.
    static constexpr Index block = 4;

    // Finishes one vector of columns, from p on, in the rows from `first` up to `stop`.
    void eliminate(Index first, Index stop, Index p) {
        const Matrix<double> R = R_;
        Vector<double> sum0 = 0;
        Vector<double> sum1 = 0;
        Vector<double> sum2 = 0;
        Vector<double> sum3 = 0;
        for (Index j = 0; j < first; ++j) {
            const Vector<double> above = load(R[j], p);
            sum0 += R[j][first] * above;
            sum1 += R[j][first + 1] * above;
            sum2 += R[j][first + 2] * above;
            sum3 += R[j][first + 3] * above;
        }
        for (Index k = first; k < stop; ++k) {
            Vector<double> row = load(R[k], p) - sum0;
            sum0 = sum1;
            sum1 = sum2;
            sum2 = sum3;
            for (Index j = first; j < k; ++j) {
                row -= R[j][k] * load(R[j], p);
            }
            if (k < p) {
                store(R[k], p, row * inverse_[k]);
                continue;
            }
            store(R[k], p, row);
            inverse_[k] = R[k][k] > 0 ? 1 / std::sqrt(R[k][k]) : 0.0;
            store(R[k], p, row * inverse_[k]);
            R[k].slice(std::min(p, k - k % width), k).fill(0);
        }
    }

    Matrix<double> R_;
    // The reciprocals of R's diagonal, and 0 for a hole.
    Buffer<double> inverse_;
    Index size_ = 0;
};

}  // namespace loops
