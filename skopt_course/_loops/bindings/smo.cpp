// SMO on a stack along a path. It reads the named tuples of `_solvers/svm/smo/compiled.py`, and
// keeps them alive.

#include <variant>

#include "bindings/kernels.hpp"
#include "smo/path.hpp"

namespace loops {
namespace {

// `ArgMax` counts exactly up to here.
constexpr Index most_rows = Index{1} << 24U;

template <class T>
KernelSource<T> read_source(nb::handle kernel) {
    const KernelSource<T> source{
        read_formula(read_field(kernel, "formula")),
        read_rows<T>(read_field(kernel, "points")),
        field<Span<const double>>(kernel, "diagonal"),
        field<double>(kernel, "cost"),
        field<Matrix<T>>(kernel, "slots"),
        field<Matrix<const T>>(kernel, "within_class"),
        field<Span<const Index>>(kernel, "known_rows"),
    };
    require(source.diagonal.size == source.points.count(), "The diagonal must match the points.");
    require(0 <= source.cost && source.cost < infinity<double>, "The cost must be finite.");
    return source;
}

Stack read_stack(nb::handle given) {
    const Stack stack{
        field<Matrix<const Index>>(given, "rows"),
        field<Span<const Index>>(given, "sizes"),
        field<Matrix<const double>>(given, "target"),
        field<Matrix<const double>>(given, "lower"),
        field<Matrix<const double>>(given, "upper"),
        field<Span<const double>>(given, "norm_limits"),
    };
    const Index count = stack.sizes.size;
    const Index length = stack.rows.columns;
    require(stack.rows.rows == count && stack.norm_limits.size == count &&
                stack.target.has_shape(count, length) && stack.lower.has_shape(count, length) &&
                stack.upper.has_shape(count, length) && are_below(stack.sizes, length + 1),
            "The arrays of the stack do not match.");
    return stack;
}

StoppingRule read_rule(nb::handle rule) {
    const StoppingRule read{
        field<double>(rule, "tolerance"),
        field<double>(rule, "unit"),
        field<bool>(rule, "follows_margin"),
        field<double>(rule, "least_violation"),
        field<double>(rule, "largest_gap"),
        field<bool>(rule, "polishes"),
        field<Index>(rule, "max_steps"),
        field<double>(rule, "max_work"),
        {field<double>(rule, "patience"), field<Index>(rule, "most_free")},
        field<double>(rule, "earlier_work"),
        field<bool>(rule, "is_convex"),
        field<bool>(rule, "is_working_set"),
    };
    require(read.max_steps >= 0, "max_steps must not be negative.");
    return read;
}

Results read_results(nb::handle given, const Stack& stack, Index n_points) {
    const Results results{
        field<Matrices<double>>(given, "beta"),
        field<Matrix<Index>>(given, "steps"),
        field<Matrix<bool>>(given, "is_done"),
    };
    const Index count = stack.rows.rows;
    require(results.beta.has_shape(n_points, count, stack.rows.columns) &&
                results.is_done.has_shape(n_points, count) &&
                results.steps.has_shape(n_points, count),
            "The results have the wrong shape.");
    return results;
}

template <class T>
std::unique_ptr<PathSolver<T>> make_path_solver(nb::handle kernel, const Stack& stack,
                                                const Path& path, const StoppingRule& rule,
                                                const Results& results) {
    const auto source = read_source<T>(kernel);
    const auto factor = field<Matrix<double>>(kernel, "factor");
    const ReleasedGil released;
    require(factor.rows <= source.slots.rows, "The factor's rows of K must fit.");
    // The problems of a stack have most rows in common, and each row is checked only once.
    const Buffer<bool> is_used(source.points.count(), false);
    const Matrix<const T> within = source.within_class;
    for (Index problem = 0; problem < stack.sizes.size; ++problem) {
        const Span<const Index> rows = stack.rows[problem].first(stack.sizes[problem]);
        require(!rows.empty() && rows.size <= most_rows && are_below(rows, is_used.size),
                "A problem has no rows, too many, or one that is out of range.");
        for (const Index row : rows) {
            is_used[row] = true;
        }
        require(are_below(source.known_rows, rows.size), "A known row is out of range.");
        if (within.rows > 0) {
            const Index n_positive = stack.count_positive(problem);
            require(within.rows == is_used.size &&
                        within.columns >= std::max(n_positive, rows.size - n_positive),
                    "The table within_class is too small.");
        }
    }
    const Buffer<Index> used(is_used.size);
    Index n_used = 0;
    for (Index row = 0; row < is_used.size; ++row) {
        used[n_used] = row;
        n_used += static_cast<Index>(is_used[row]);
    }
    check_rows<T>(source.points, used.first(n_used), source.formula.form);
    return std::make_unique<PathSolver<T>>(source, factor, stack, path, rule, results);
}

// The solver for either float type, and the Python objects whose arrays it views.
struct BoundSolver {
    nb::tuple arguments;
    std::variant<std::unique_ptr<PathSolver<float>>, std::unique_ptr<PathSolver<double>>> solver;
};

void bind_path(nb::module_& module) {
    nb::class_<BoundSolver>(module, "PathSolver")
        .def("__init__",
             [](BoundSolver* self, nb::handle kernel, nb::handle given_stack, nb::handle given_path,
                nb::handle given_rule, nb::handle given_results) {
                 const Stack stack = read_stack(given_stack);
                 const Path path{field<Span<const double>>(given_path, "C"),
                                 field<Span<const double>>(given_path, "epsilon")};
                 require(!path.C.empty() && path.C.size == path.epsilon.size,
                         "A path needs as many values of epsilon as of C, and at least one.");
                 const StoppingRule rule = read_rule(given_rule);
                 const Results results = read_results(given_results, stack, path.C.size);
                 BoundSolver made{nb::make_tuple(kernel, given_stack, given_path, given_results),
                                  {}};
                 if (are_single(read_field(kernel, "points"))) {
                     made.solver = make_path_solver<float>(kernel, stack, path, rule, results);
                 } else {
                     made.solver = make_path_solver<double>(kernel, stack, path, rule, results);
                 }
                 new (self) BoundSolver(std::move(made));
             })
        .def(
            "advance",
            [](BoundSolver& self) {
                return std::visit([](auto& solver) { return solver->advance(); }, self.solver);
            },
            without_gil)
        .def("progress", [](const BoundSolver& self) {
            const Progress progress =
                std::visit([](const auto& solver) { return solver->progress(); }, self.solver);
            return nb::make_tuple(progress.steps, progress.violation, progress.work);
        });
}

void checked_rescale(Span<double> beta, Span<double> output, Span<const double> target,
                     Span<const double> lower, Span<const double> upper, double epsilon) {
    const Index n = beta.size;
    require(output.size == n && target.size == n && lower.size == n && upper.size == n,
            "Each array must have an entry for each row.");
    Problem problem;
    problem.beta = beta;
    problem.lower = lower;
    problem.upper = upper;
    problem.epsilon = epsilon;
    rescale(problem, target, output);
}

void fill_each_to_sum(Matrix<const double> guess, Matrix<const double> bounds,
                      Span<const double> amounts, Matrix<double> beta) {
    require(guess.has_shape(amounts.size, beta.columns) &&
                bounds.has_shape(amounts.size, beta.columns) && beta.rows == amounts.size,
            "Each array must have a row for each amount.");
    for (Index problem = 0; problem < amounts.size; ++problem) {
        fill_to_sum(guess[problem], bounds[problem], amounts[problem], beta[problem]);
    }
}

}  // namespace

void bind_smo(nb::module_& module) {
    module.attr("LARGEST_BATCH") = largest_batch;
    module.attr("LIMIT_TOLERANCE") = limit_tolerance;
    module.attr("STEP_COST") = step_cost;
    module.def("hand_over_cost", hand_over_cost);
    module.def("newton_cost", newton_cost);
    module.def("factor_row_length", [](Index order) {
        require(0 <= order && order <= most_rows, "The order is out of range.");
        return Cholesky::row_length(order);
    });
    module.def("rescale", checked_rescale, without_gil);
    module.def("fill_to_sum", fill_each_to_sum, without_gil);
    bind_path(module);
}

}  // namespace loops
