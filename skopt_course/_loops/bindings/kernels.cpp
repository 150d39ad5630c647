#include "bindings/kernels.hpp"

#include <numeric>

#include "base/quantile.hpp"
#include "kernels/planes.hpp"
#include "kernels/symmetric.hpp"

namespace loops {
namespace {

// Whether the whole vectors that cover `count` entries from `first` on lie within a length.
template <class T>
bool fits(Index first, Index count, Index length) {
    return 0 <= first && first <= length && 0 <= count && count <= length &&
           padded<T>(count) <= length - first;
}

template <class T>
void checked_add_sums(const Formula& formula, nb::handle given_points, Span<const Index> rows,
                      nb::handle given_expansion, Matrices<double> out, Index first) {
    const auto points = read_rows<T>(given_points);
    const Expansion<T> expansion{
        read_rows<T>(read_field(given_expansion, "support")),
        field<Span<const Index>>(given_expansion, "chosen"),
        field<Matrix<const T>>(given_expansion, "weights"),
        field<Span<const Index>>(given_expansion, "bounds"),
    };
    const auto& [support, chosen, weights, bounds] = expansion;
    const ReleasedGil released;
    check_rows(points, rows, formula.form);
    check_rows(support, chosen, formula.form);
    require(points.n_features == support.n_features && (points.is_wide || !support.is_wide) &&
                (formula.form != Form::table || points.count() == support.count()),
            "The rows and the support vectors are not of one kind.");
    require(weights.columns == chosen.size && are_below(bounds, chosen.size + 1),
            "The weights and the bounds must match the chosen rows.");
    require(out.count == bounds.size - 1 && out.rows == weights.rows &&
                fits<T>(first, rows.size, out.columns),
            "out has the wrong shape.");
    add_sums(formula, points, rows, expansion, out, first);
}

Submatrices read_submatrices(nb::handle given) {
    const Submatrices all{
        field<Matrix<const Index>>(given, "rows"),
        field<Span<const Index>>(given, "sizes"),
        field<Matrix<const Index>>(given, "classes"),
        field<Matrices<const double>>(given, "beta"),
    };
    const auto [count, length] = std::pair(all.rows.rows, all.rows.columns);
    require(all.sizes.size == count && are_below(all.sizes, length + 1) &&
                all.beta.has_shape(all.beta.count, count, length),
            "The sizes and beta must match the rows.");
    require(!all.are_pairs() || (all.classes.has_shape(count, length) && length > 0),
            "The classes must match the rows.");
    return all;
}

// Binds a product with one kind of block, for the blocks from `first` up to `stop`.
template <void (BlockProducts::*AddBlock)(Index)>
void bind_blocks(nb::module_& module, const char* name) {
    module.def(name,
               [](nb::handle given_formula, nb::handle given_points, nb::handle submatrices,
                  Index first, Index stop, Index stripe, Index n_stripes, Matrices<double> out) {
                   const Formula formula = read_formula(given_formula);
                   const auto points = read_rows<double>(given_points);
                   const Submatrices all = read_submatrices(submatrices);
                   const ReleasedGil released;
                   check_rows(points, {}, formula.form);
                   require(out.has_shape(all.beta.count, all.beta.rows, all.beta.columns),
                           "out must have the shape of beta.");
                   require(all.are_pairs() == (AddBlock != &BlockProducts::add_whole),
                           "Only pairs have classes.");
                   const bool counts_classes = AddBlock == &BlockProducts::add_within_class;
                   require(0 <= first && stop <= (counts_classes ? points.count() : all.sizes.size),
                           "A block is out of range.");
                   require(0 <= stripe && stripe < n_stripes && n_stripes < INT32_MAX,
                           "The stripe is out of range.");
                   BlockProducts products(formula, points, all, {stripe, n_stripes}, out);
                   for (Index block = first; block < stop; ++block) {
                       (products.*AddBlock)(block);
                   }
               });
}

void checked_multiply_planes(nb::handle given_points, Matrix<const Index> rows,
                             nb::handle given_planes, Matrix<double> values, Matrix<double> sizes) {
    const auto points = read_rows<double>(given_points);
    const auto planes = read_rows<double>(given_planes);
    const ReleasedGil released;
    const Buffer<Index> every_plane(planes.count());
    std::iota(every_plane.begin(), every_plane.end(), 0);
    check_rows(points, rows.flat(), Form::polynomial);
    check_rows(planes, every_plane, Form::polynomial);
    require(points.n_features == planes.n_features && rows.rows > 0,
            "The planes must match the rows.");
    require(values.has_shape(planes.count(), rows.columns) &&
                sizes.has_shape(planes.count(), rows.columns),
            "The outputs have the wrong shape.");
    multiply_planes(points, rows, planes, values, sizes);
}

// Replaces each amount of weight by its quantile of the values in the same row.
void find_quantiles(Matrix<const double> values, Matrix<const double> weights,
                    Matrix<double> amounts) {
    require(weights.has_shape(values.rows, values.columns) && amounts.rows == values.rows,
            "The weights and the amounts must match the values.");
    QuantileFinder finder(values.columns);
    for (Index row = 0; row < values.rows; ++row) {
        for (double& amount : amounts[row]) {
            amount = finder.find(values[row], weights[row], amount);
        }
    }
}

template <class T>
void bind_float_type(nb::module_& module) {
    module.def("write_rows", [](nb::handle given_formula, nb::handle given_points,
                                Span<const Index> rows, Span<const Index> chosen,
                                Span<const Index> slots, Matrix<T> out, Index first) {
        const Formula formula = read_formula(given_formula);
        const auto points = read_rows<T>(given_points);
        const ReleasedGil released;
        check_rows(points, rows, formula.form);
        check_rows(points, chosen, formula.form);
        require(slots.size == chosen.size && are_below(slots, out.rows), "A slot is missing.");
        require(fits<T>(first, rows.size, out.columns), "The rows of out are too short.");
        write_rows(formula, points, rows, chosen, slots, out, first);
    });
    module.def(
        "add_rows",
        [](Matrix<const T> K, Span<const Index> slots, Span<const T> weights, Index first,
           Index stop, Span<double> out) {
            require(slots.size == weights.size && are_below(slots, K.rows), "A slot is missing.");
            require(0 <= first && first <= stop &&
                        fits<T>(first, stop - first, std::min(K.columns, out.size)),
                    "The rows of K or out are too short.");
            add_rows(K, slots, weights, first, stop, out);
        },
        without_gil);
}

}  // namespace

void bind_kernels(nb::module_& module) {
    module.def("add_sums", [](nb::handle formula, nb::handle points, Span<const Index> rows,
                              nb::handle expansion, Matrices<double> out, Index first) {
        const auto run = are_single(points) ? checked_add_sums<float> : checked_add_sums<double>;
        run(read_formula(formula), points, rows, expansion, out, first);
    });
    bind_blocks<&BlockProducts::add_whole>(module, "add_whole_products");
    bind_blocks<&BlockProducts::add_within_class>(module, "add_products_within_classes");
    bind_blocks<&BlockProducts::add_between_classes>(module, "add_products_between_classes");
    module.def("multiply_planes", checked_multiply_planes);
    module.def("find_quantiles", find_quantiles, without_gil);
    bind_float_type<float>(module);
    bind_float_type<double>(module);
}

}  // namespace loops
