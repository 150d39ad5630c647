// The loops of `_solvers/clustering`.

#include "bindings/convert.hpp"
#include "clustering/group_bounds.hpp"
#include "clustering/medians.hpp"
#include "clustering/one_bound.hpp"
#include "clustering/one_column.hpp"
#include "clustering/tables.hpp"
#include "clustering/transport.hpp"

namespace loops::clustering {
namespace {

// A panel holds labels as float32, which is exact up to here.
constexpr Index most_centres = Index{1} << 24;
// Up to here, the sum of all clusters' size limits cannot overflow.
constexpr Index most_rows = Index{1} << 38;

void check_norm(int p) { require(p == 1 || p == 2, "p must be 1 or 2."); }

// Some of the rows of a block: their part of the two assignments, and their totals.
struct Task {
    Index n_rows;
    Index start;
    Index stop;
    Span<const double> weights;
    OldAssignment old;
    Assignment found;
    Totals totals;

    // This task's part of an array that has an entry for each row of the block.
    template <class T>
    Span<T> part(Span<T> array) const {
        require(array.size == n_rows, "An array does not have an entry for each row.");
        return array.slice(start, stop);
    }
    template <class T>
    Matrix<T> part(Matrix<T> table, Index columns) const {
        require(table.has_shape(n_rows, columns), "A table has the wrong shape.");
        return {table.data + start * columns, stop - start, columns};
    }
};

// Reads two `Assignment`s of `assignment.py`, of which `old` may be None.
Task read_task(const Centres& centres, Span<const double> weights, nb::handle old, nb::handle found,
               Totals totals, Index start, Index stop) {
    require(0 <= start && start <= stop && stop <= weights.size, "The rows are out of range.");
    Task task{weights.size, start, stop, weights.slice(start, stop), {}, {}, totals};
    if (!old.is_none()) {
        task.old = {task.part(field<Span<const Label>>(old, "labels")),
                    task.part(field<Span<const double>>(old, "bounds"))};
        require(are_below(task.old.labels, centres.count), "A label is out of range.");
    }
    task.found = {task.part(field<Span<Label>>(found, "labels")),
                  task.part(field<Span<double>>(found, "distances")),
                  task.part(field<Span<double>>(found, "bounds"))};
    require(totals.sizes.size == centres.count && totals.changes.size == centres.count &&
                totals.sums.has_shape(centres.count, centres.p == 2 ? centres.width : 0),
            "The totals have the wrong shape.");
    return task;
}

template <class T>
double checked_one_bound(Matrix<const T> X, Span<const double> weights, const Centres& centres,
                         nb::handle old, nb::handle found, Span<double> sizes, Span<Index> changes,
                         Matrix<double> sums, Index start, Index stop) {
    const Task task = read_task(centres, weights, old, found, {sizes, changes, sums}, start, stop);
    const ReleasedGil released;
    const WeightedRows<T> rows{task.part(X, centres.n_features), task.weights};
    assign_with_one_bound(rows, centres, task.old, task.found, task.totals.sums);
    return count(task.weights, task.old.labels, task.found, task.totals);
}

template <class T>
double checked_group_bounds(Matrix<const T> X, Span<const double> weights, const Groups& groups,
                            Matrix<const float> old_bounds, double old_unit, Matrix<float> fresh,
                            nb::handle old, nb::handle found, Span<double> sizes,
                            Span<Index> changes, Matrix<double> sums, Index start, Index stop) {
    require(!old.is_none(), "Bounds for groups need an earlier assignment.");
    const Task task =
        read_task(groups.centres, weights, old, found, {sizes, changes, sums}, start, stop);
    const ReleasedGil released;
    const WeightedRows<T> rows{task.part(X, groups.centres.n_features), task.weights};
    const GroupBounds bounds{
        old_bounds.rows > 0 ? task.part(old_bounds, groups.count()) : old_bounds, old_unit,
        task.part(fresh, groups.count())};
    assign_with_group_bounds(rows, groups, task.old, bounds, task.found, task.totals.sums);
    return count(task.weights, task.old.labels, task.found, task.totals);
}

template <class T>
void checked_medians(Matrix<const T> X, Span<const double> weights, Span<const Index> order,
                     Span<const Index> ends, Span<const Index> clusters, double tie,
                     Matrix<double> lower, Matrix<double> upper) {
    require(weights.size == X.rows && lower.has_shape(ends.size, X.columns) &&
                upper.has_shape(ends.size, X.columns),
            "The weights or the medians have the wrong shape.");
    for (const Index j : clusters) {
        require(0 <= j && j < ends.size, "A cluster is out of range.");
        const Index start = j > 0 ? ends[j - 1] : 0;
        require(0 <= start && start <= ends[j] && ends[j] <= order.size, "An end is out of range.");
        const Span<const Index> members = order.slice(start, ends[j]);
        require(are_below(members, X.rows), "A row is out of range.");
        find_medians<T>({X, weights}, members, tie, lower[j], upper[j]);
    }
}

template <class T>
void checked_plain_table(Matrix<const T> X, const Centres& centres, Matrix<double> table) {
    require(X.columns == centres.n_features && table.has_shape(X.rows, centres.count),
            "The rows or the table do not fit the centres.");
    fill_plain_table(X, centres, table);
}

template <class T, class Feature>
void checked_stored_entries(Span<const T> values, Span<const Feature> features,
                            Span<const Index> starts, Matrix<const double> columns, int p,
                            Matrix<double> table) {
    check_norm(p);
    require(table.has_shape(starts.size - 1, columns.columns), "The table has the wrong shape.");
    require(values.size == features.size && are_below(starts, values.size + 1) &&
                are_below(features, columns.rows),
            "A position of the sparse matrix is out of range.");
    add_stored_entries<T, Feature>({values, features, starts}, columns, p, table);
}

void checked_absolute_distances(Matrix<const float> A, Matrix<const float> B, Index first,
                                Matrix<float> table) {
    require(A.columns == B.columns && A.columns >= fewest_features,
            "The rows differ in length, or are too short.");
    require(table.rows == A.rows && 0 <= first && first <= table.columns - B.rows,
            "The table has the wrong shape.");
    fill_absolute_distances(A, B, first, table);
}

void checked_sort(Span<const Label> labels, Span<Index> ends, Span<Index> order) {
    require(order.size == labels.size, "order has the wrong length.");
    require(are_below(labels, ends.size), "A label is out of range.");
    sort_by_label(labels, ends, order);
}

void checked_split(Span<const double> values, Span<const double> weights, int p, double penalty,
                   Span<bool> is_start) {
    check_norm(p);
    require(weights.size == values.size && is_start.size == values.size,
            "An array does not have an entry for each value.");
    split_column(values, weights, p, penalty, is_start);
}

void checked_options(Matrix<const double> table, Span<const double> weights,
                     Span<const double> prices, Span<const Label> labels, Matrix<Label> clusters,
                     Matrix<double> costs) {
    require(weights.size == table.rows && labels.size == table.rows && prices.size >= table.columns,
            "The weights, the labels or the prices do not fit the table.");
    require(clusters.rows == table.rows && clusters.columns >= 2 &&
                costs.has_shape(clusters.rows, clusters.columns),
            "The options have the wrong shape.");
    require(table.columns <= most_centres && are_below(labels, table.columns),
            "A label is out of range.");
    const Buffer<double> totals(clusters.columns);
    for (Index i = 0; i < table.rows; ++i) {
        list_options(table[i], weights[i], prices, labels[i], totals, clusters[i], costs[i]);
    }
}

void make_transport(Transport* self, Matrix<const Label> clusters, Matrix<const double> costs,
                    Span<const Index> lowest, Span<const Index> highest, Span<Label> labels,
                    Span<double> prices) {
    const Index k = lowest.size;
    require(k <= most_centres && highest.size == k && prices.size == k + 1,
            "The limits or the prices do not have an entry for each cluster.");
    require(clusters.rows == labels.size && costs.has_shape(clusters.rows, clusters.columns),
            "The options have the wrong shape.");
    require(are_below(clusters.flat(), k), "A cluster is out of range.");
    for (Index j = 0; j < k; ++j) {
        require(-most_rows <= lowest[j] && lowest[j] <= highest[j] && highest[j] <= most_rows,
                "A limit is out of range.");
    }
    const ReleasedGil released;
    new (self) Transport(clusters, costs, lowest, highest, labels, prices);
}

void make_centres(Centres* self, Matrix<const double> centres, Matrix<const double> old, int p) {
    check_norm(p);
    require(0 < centres.rows && centres.rows <= most_centres && centres.columns > 0,
            "There must be from 1 to 2^24 centres, with at least one feature.");
    require(old.has_shape(centres.rows, centres.columns), "The old centres have another shape.");
    const ReleasedGil released;
    new (self) Centres(centres, old, p);
}

double checked_add_anchors(const Centres& centres, Span<const double> sizes, Matrix<double> sums) {
    require(sizes.size == centres.count && sums.has_shape(centres.count, centres.width),
            "The totals have the wrong shape.");
    return centres.add_anchors(sizes, sums);
}

void make_groups(Groups* self, const Centres& centres, Index size) {
    require(0 < size && size <= most_centres && size % centres_at_once == 0,
            "The size of a group must be a positive multiple of 4.");
    const ReleasedGil released;
    new (self) Groups(centres, size);
}

template <class T>
void bind_float_type(nb::module_& module) {
    const nb::arg any;
    module.def("assign_with_one_bound", checked_one_bound<T>, any, any, any, nb::arg().none(), any,
               any, any, any, any, any);
    module.def("assign_with_group_bounds", checked_group_bounds<T>);
    module.def("fill_plain_table", checked_plain_table<T>, without_gil);
    module.def("find_medians", checked_medians<T>, without_gil);
    module.def("add_stored_entries", checked_stored_entries<T, std::int32_t>, without_gil);
    module.def("add_stored_entries", checked_stored_entries<T, std::int64_t>, without_gil);
}

}  // namespace
}  // namespace loops::clustering

void loops::bind_clustering(nb::module_& module) {
    using namespace clustering;
    nb::class_<Centres>(module, "Centres")
        .def("__init__", make_centres)
        .def("add_anchors", checked_add_anchors, without_gil)
        .def("clear_anchors", &Centres::clear_anchors, without_gil)
        .def_ro("unit", &Centres::unit)
        .def_ro("width", &Centres::width);
    nb::class_<Groups>(module, "CentreGroups").def("__init__", make_groups, nb::keep_alive<1, 2>());
    // A transport keeps views of its six arrays.
    nb::class_<Transport>(module, "Transport")
        .def("__init__", make_transport, nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(),
             nb::keep_alive<1, 4>(), nb::keep_alive<1, 5>(), nb::keep_alive<1, 6>(),
             nb::keep_alive<1, 7>())
        .def("advance", &Transport::advance, without_gil);
    module.def("list_options", checked_options, without_gil);
    module.def("split_column", checked_split, without_gil);
    bind_float_type<double>(module);
    bind_float_type<float>(module);
    module.def("sort_by_label", checked_sort, without_gil);
    module.def("fill_absolute_distances", checked_absolute_distances, without_gil);
}
