// The loops of the linear models: those in interior_point/ and in linear/.

#include <nanobind/stl/tuple.h>

#include "bindings/convert.hpp"
#include "interior_point/normal_equations.hpp"
#include "interior_point/steps.hpp"
#include "linear/active_set.hpp"
#include "linear/joint.hpp"
#include "linear/lasso.hpp"
#include "linear/outer_sums.hpp"
#include "linear/sparse.hpp"
#include "linear/squared_loss.hpp"
#include "linear/sweeps.hpp"

namespace loops {
namespace {

using Numbers = Span<const double>;
using Positions = Span<const Index>;

template <class Integer>
CompressedRows<Integer> read_compressed(nb::handle given) {
    const CompressedRows<Integer> X{
        field<Positions>(given, "starts"),
        field<Span<const Integer>>(given, "columns"),
        field<Numbers>(given, "values"),
        field<Index>(given, "width"),
    };
    require(X.count() >= 0 && X.columns.size == X.values.size && X.width >= 0,
            "The arrays of the sparse matrix do not match.");
    return X;
}

// Calls a loop, without the GIL, on a sparse matrix with either type of column numbers.
template <class Loop>
auto with_compressed(nb::handle given, Loop loop) {
    const auto run = [&](const auto& X) {
        const ReleasedGil released;
        return loop(X);
    };
    if (has_field_of_type<Span<const std::int32_t>>(given, "columns")) {
        return run(read_compressed<std::int32_t>(given));
    }
    return run(read_compressed<std::int64_t>(given));
}

template <class T>
PathPoint<T> checked_point(Matrix<T> point, Numbers span) {
    require(point.has_shape(PathPoint<T>::n_variables, span.size),
            "A point needs five rows, and a column for each piece.");
    return PathPoint<T>(point);
}

void bind_interior_point(nb::module_& module) {
    module.def(
        "linearize",
        [](Matrix<const double> point, Matrix<const double> direction, double length, Numbers span,
           Matrix<double> moved, Matrix<double> out) {
            checked_point(point, span);
            checked_point(direction, span);
            checked_point(moved, span);
            require(out.has_shape(3, span.size), "out has the wrong shape.");
            const Linearization sums = linearize(point, direction, length, span, moved, out);
            return std::tuple(sums.gap, sums.loss);
        },
        without_gil);
    module.def(
        "predict",
        [](Matrix<const double> point, Numbers span, Numbers change, Span<double> da,
           Matrix<double> out) {
            require(change.size == span.size && da.size == span.size && out.has_shape(3, span.size),
                    "Each array needs an entry for each piece.");
            const Prediction sums = predict(checked_point(point, span), span, change, da, out);
            return std::tuple(sums.inverse_length, sums.curvature, sums.undecided);
        },
        without_gil);
    module.def(
        "correct",
        [](Matrix<const double> point, Numbers span, Numbers change, Numbers da, double mu,
           Matrix<double> direction) {
            require(change.size == span.size && da.size == span.size,
                    "Each array needs an entry for each piece.");
            return correct(checked_point(point, span), span, change, da, mu,
                           checked_point(direction, span));
        },
        without_gil);
}

void bind_products(nb::module_& module) {
    module.def(
        "scale_rows",
        [](Matrix<const double> X, double constant, Numbers D, Matrix<const double> vectors,
           Positions rows, Matrix<double> out) {
            require(D.size == X.rows && vectors.columns == X.rows, "Each row needs its values.");
            require(are_below(rows, X.rows), "A row is out of range.");
            require(out.has_shape(rows.size, X.columns + 1 + vectors.rows),
                    "out has the wrong shape.");
            scale_rows(X, constant, D, vectors, rows, out);
        },
        without_gil);
    module.def("add_outer_products", [](nb::handle matrix, Numbers D, Matrix<double> out) {
        with_compressed(matrix, [&](const auto& X) {
            require(D.size == X.count(), "Each row needs a factor.");
            require(out.rows == out.columns && out.rows - 1 == X.width, "out has the wrong shape.");
            add_outer_products(X, D, out);
        });
    });
    module.def(
        "outer_sums",
        [](Matrix<const double> X, double constant, Matrix<const double> factors,
           Matrices<double> out) {
            require(factors.columns == X.rows, "Each row needs a factor.");
            require(out.has_shape(factors.rows, X.columns + 1, X.columns + 1),
                    "out has the wrong shape.");
            outer_sums(X, constant, factors, out);
        },
        without_gil);
    module.def("add_sparse_rows", [](nb::handle matrix, Numbers beta, Span<double> w) {
        with_compressed(matrix, [&](const auto& X) {
            require(beta.size == X.count() && w.size == X.width,
                    "Each row needs a factor, and each column a sum.");
            add_sparse_rows(X, beta, w);
        });
    });
    module.def("sparse_outputs",
               [](nb::handle matrix, Matrix<const double> weights, Matrix<double> out) {
                   with_compressed(matrix, [&](const auto& X) {
                       require(weights.columns >= X.width && out.has_shape(weights.rows, X.count()),
                               "The arrays do not match the rows.");
                       sparse_outputs(X, weights, out);
                   });
               });
    module.def("has_duplicates", [](nb::handle matrix) {
        return with_compressed(matrix, [](const auto& X) { return has_duplicates(X); });
    });
}

Rows read_rows_to_sweep(nb::handle given) {
    if (Matrix<const double> dense; nb::try_cast(given, dense)) {
        return Rows(dense);
    }
    const auto compressed = read_compressed<std::int32_t>(given);
    const ReleasedGil released;
    return Rows(compressed);
}

LinearDual read_dual(nb::handle given, Index n_rows) {
    const LinearDual dual{
        field<Numbers>(given, "target"),          field<Numbers>(given, "lower"),
        field<Numbers>(given, "upper"),           field<Numbers>(given, "softness"),
        field<double>(given, "epsilon"),          field<double>(given, "constant"),
        field<bool>(given, "has_free_intercept"),
    };
    for (const Numbers& array : {dual.target, dual.lower, dual.upper, dual.softness}) {
        require(array.size == n_rows, "The dual needs an entry for each row.");
    }
    return dual;
}

AscentPoint read_ascent_point(nb::handle given, const Rows& X) {
    const AscentPoint point{
        field<Span<double>>(given, "beta"),
        field<Span<double>>(given, "combination"),
        field<Span<double>>(given, "theta"),
    };
    require(point.beta.size == X.count() && point.combination.size - 1 == X.width() &&
                point.theta.size == point.combination.size,
            "The point does not match the rows.");
    return point;
}

void make_sweeps(Sweeps* self, const Rows& X, nb::handle given_dual, Positions rows,
                 nb::handle given_point, nb::handle given_options) {
    const LinearDual dual = read_dual(given_dual, X.count());
    const AscentPoint point = read_ascent_point(given_point, X);
    const SweepOptions options{
        field<std::uint64_t>(given_options, "seed"),
        field<Index>(given_options, "plain_sweeps"),
        field<double>(given_options, "shrinking_margin"),
        field<double>(given_options, "longest_column"),
    };
    const ReleasedGil released;
    require(are_below(rows, X.count()), "A row is out of range.");
    new (self) Sweeps(X, dual, rows, point, options);
}

Index solve_by_active_set(const Rows& X, nb::handle given_dual, Span<double> beta,
                          Span<double> theta, nb::handle given_options) {
    const LinearDual dual = read_dual(given_dual, X.count());
    const ActiveSetOptions options{
        field<Index>(given_options, "max_rounds"), field<Index>(given_options, "max_free"),
        field<Index>(given_options, "new_rows"),   field<double>(given_options, "ridge"),
        field<double>(given_options, "rounding"),
    };
    const ReleasedGil released;
    require(beta.size == X.count() && theta.size - 1 == X.width(),
            "The point does not match the rows.");
    require(options.max_free >= 0 && options.new_rows > 0, "An option is out of range.");
    return ActiveSet(X, dual, beta, theta, options).solve();
}

double checked_sweep_jointly(const Rows& X, nb::handle given_dual, nb::handle given_multipliers,
                             Matrix<double> theta, Span<Index> order, std::uint64_t seed) {
    const JointDual dual{
        field<Positions>(given_dual, "labels"),
        field<Numbers>(given_dual, "cost"),
        field<Numbers>(given_dual, "lengths"),
        field<double>(given_dual, "constant"),
    };
    const JointMultipliers multipliers{
        field<Positions>(given_multipliers, "starts"),
        field<Positions>(given_multipliers, "classes"),
        field<Span<double>>(given_multipliers, "beta"),
    };
    const ReleasedGil released;
    const Index n = X.count();
    require(dual.labels.size == n && dual.cost.size == n && dual.lengths.size == n,
            "The dual needs an entry for each row.");
    require(multipliers.starts.size - 1 == n && multipliers.classes.size == multipliers.beta.size,
            "The arrays of the multipliers do not match.");
    require(theta.columns - 1 == X.width(), "The model does not match the rows.");
    require(are_below(order, n), "A row is out of range.");
    return sweep_jointly(X, dual, multipliers, theta, order, seed);
}

void bind_sweeps(nb::module_& module) {
    nb::class_<Rows>(module, "Rows")
        .def(
            "__init__", [](Rows* self, nb::handle X) { new (self) Rows(read_rows_to_sweep(X)); },
            nb::keep_alive<1, 2>());
    nb::class_<Sweeps>(module, "Sweeps")
        .def("__init__", make_sweeps, nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(),
             nb::keep_alive<1, 5>())
        .def("run", &Sweeps::run, without_gil)
        .def("store", &Sweeps::store, without_gil);
    nb::class_<Momentum>(module, "Momentum")
        .def(nb::init<Span<double>, Span<double>>(), nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>())
        .def("step", &Momentum::step, without_gil);
    module.def("price_rows",
               [](nb::handle given, Numbers beta, Numbers outputs, Span<double> priority) {
                   const LinearDual dual = read_dual(given, beta.size);
                   const ReleasedGil released;
                   require(outputs.size == beta.size && priority.size == beta.size,
                           "Each array needs an entry for each row.");
                   const Pricing sums = price_rows(dual, beta, outputs, priority);
                   return std::tuple(sums.loss, sums.gap, sums.violation, sums.violation_norm,
                                     sums.n_support_vectors);
               });
    module.def("solve_by_active_set", solve_by_active_set);
    module.def("sweep_jointly", checked_sweep_jointly);
    module.def(
        "descend_by_columns",
        [](const Rows& columns, Numbers lengths, Numbers q, Span<double> w, Span<double> change,
           Index at_most, double tolerance) {
            require(columns.count() == w.size && lengths.size == w.size && q.size == w.size &&
                        columns.width() == change.size,
                    "The arrays do not match the columns.");
            return descend_by_columns(columns, lengths, q, w, change, at_most, tolerance);
        },
        without_gil);
}

// `target`, `cost` and `change` have a row for each problem. So have the three tables of a point.
// `sums` gets a row for each field of `LossSums`.
void move_all_outputs(Matrix<const double> target, Matrix<const double> cost, bool is_classifier,
                      double epsilon, Matrices<const double> start, Matrix<const double> change,
                      Numbers lengths, Matrices<double> reached, Matrix<double> sums) {
    const Index count = target.rows;
    const Index n = target.columns;
    require(cost.has_shape(count, n) && change.has_shape(count, n) &&
                start.has_shape(3, count, n) && reached.has_shape(3, count, n) &&
                lengths.size == count && sums.has_shape(5, count),
            "The arrays do not match the problems.");
    for (Index m = 0; m < count; ++m) {
        const LossSums own = move_outputs(
            {target[m], cost[m], is_classifier, epsilon}, {start[0][m], start[1][m], start[2][m]},
            change[m], lengths[m], {reached[0][m], reached[1][m], reached[2][m]});
        sums[0][m] = own.loss;
        sums[1][m] = own.descent;
        sums[2][m] = own.curvature;
        sums[3][m] = own.n_used;
        sums[4][m] = own.n_changed;
    }
}

}  // namespace

void bind_linear(nb::module_& module) {
    bind_interior_point(module);
    bind_products(module);
    bind_sweeps(module);
    module.def("move_outputs", move_all_outputs, without_gil);
}

}  // namespace loops
