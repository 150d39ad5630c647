// min Σ_i cost(i, label_i) such that each cluster j has from lowest_j to highest_j rows.
//
// This transportation problem is solved by successive shortest paths, as in Ahuja, Magnanti and
// Orlin (1993), "Network flows", section 9.7. Each cluster has a price, and each row is always in
// the cluster with its least cost + price. A path hands one row on from cluster to cluster, from
// one that has too many to one that has too few, and the prices rise so that this stays true.
//
// "Too many" is more than the cluster's *quota*, which lies within its limits. One more node, the
// *market*, lets a path raise one quota and lower another. A cluster whose price is above the
// market's has its highest quota, and one whose price is below has its lowest.

#pragma once

#include <functional>
#include <map>
#include <queue>
#include <tuple>
#include <vector>

#include "clustering/assignment.hpp"

namespace loops::clustering {

// Fills a row's options: first its own cluster, then the others with the least cost + price, in
// that order. `totals` is working memory, as long as the options.
inline void list_options(Span<const double> distances, double weight, Span<const double> prices,
                         Label own, Span<double> totals, Span<Label> clusters, Span<double> costs) {
    const Index last = clusters.size - 1;
    totals.fill(infinity<double>);
    clusters.fill(own);
    for (Label j = 0; j < distances.size; ++j) {
        const double total = weight * distances[j] + prices[j];
        if (total < totals[last] && j != own) {
            Index place = last;
            for (; place > 1 && total < totals[place - 1]; --place) {
                totals[place] = totals[place - 1];
                clusters[place] = clusters[place - 1];
            }
            totals[place] = total;
            clusters[place] = j;
        }
    }
    for (Index place = 0; place <= last; ++place) {
        costs[place] = weight * distances[clusters[place]];
    }
}

class Transport {
public:
    // Row i may go to clusters[i][·] at costs[i][·]. `labels` must be cheapest at the `prices`,
    // whose last entry is the market's. Both are updated in place.
    Transport(Matrix<const Label> clusters, Matrix<const double> costs, Span<const Index> lowest,
              Span<const Index> highest, Span<Label> labels, Span<double> prices)
        : clusters_(clusters),
          costs_(costs),
          lowest_(lowest),
          highest_(highest),
          labels_(labels),
          prices_(prices),
          market_(static_cast<Label>(lowest.size)),
          nodes_(prices.size) {
        for (Index i = 0; i < labels.size; ++i) {
            enter(i, labels[i]);
            ++nodes_[labels[i]].surplus;
        }
        nodes_[market_].surplus = -labels.size;
        for (Label j = 0; j < market_; ++j) {
            Node& node = nodes_[j];
            node.quota = std::clamp(node.surplus, lowest[j], highest[j]);
            if (prices[j] != prices[market_]) {
                node.quota = prices[j] > prices[market_] ? highest[j] : lowest[j];
            }
            node.surplus -= node.quota;
            nodes_[market_].surplus += node.quota;
        }
    }

    // Follows paths until about this many arcs have been looked at. Returns whether all limits
    // are met.
    bool advance(Index most_arcs) {
        n_arcs_ = 0;
        for (Label source = 0; source <= market_; ++source) {
            while (nodes_[source].surplus > 0) {
                if (n_arcs_ >= most_arcs) {
                    return false;
                }
                hand_on(source, nearest_shortage(source));
            }
        }
        // Rounding must not put a price on the wrong side of the market's.
        for (Label j = 0; j < market_; ++j) {
            if (nodes_[j].quota < highest_[j]) {
                prices_[j] = std::min(prices_[j], prices_[market_]);
            }
            if (nodes_[j].quota > lowest_[j]) {
                prices_[j] = std::max(prices_[j], prices_[market_]);
            }
        }
        return true;
    }

private:
    template <class T>
    using LeastFirst = std::priority_queue<T, std::vector<T>, std::greater<T>>;

    // What a row's cost rises by if it goes to another cluster, and the row.
    using Move = std::pair<double, Index>;
    static constexpr Index no_row = -1;

    struct Node {
        // For each other cluster, the moves to it. Rows that have left are dropped when seen.
        std::map<Label, LeastFirst<Move>> moves;
        Index quota = 0;
        // The rows beyond the quota. For the market, the sum of the quotas beyond all rows.
        Index surplus = 0;
        // The shortest path so far: its length, its node before this one, and the row that moves.
        double distance = infinity<double>;
        Label previous = 0;
        Index row = no_row;
    };

    void enter(Index row, Label cluster) {
        const Span<const Label> options = clusters_[row];
        const Index own = std::find(options.begin(), options.end(), cluster) - options.begin();
        require(own < options.size, "A label is not among its row's options.");
        labels_[row] = cluster;
        for (Index other = 0; other < options.size; ++other) {
            if (options[other] != cluster) {
                const double rise = costs_[row][other] - costs_[row][own];
                nodes_[cluster].moves[options[other]].emplace(rise, row);
            }
        }
    }

    // Dijkstra's method, up to the first node that has too few rows. It then raises the prices.
    Label nearest_shortage(Label source) {
        for (const Label j : reached_) {
            nodes_[j].distance = infinity<double>;
        }
        reached_.assign(1, source);
        nodes_[source].distance = 0;
        frontier_ = {};
        Label nearest = source;
        while (nodes_[nearest].surplus >= 0) {
            follow_arcs(nearest);
            double distance = 0;
            do {
                require(!frontier_.empty(), "The options cannot meet the limits.");
                std::tie(distance, std::ignore, nearest) = frontier_.top();
                frontier_.pop();
            } while (distance > nodes_[nearest].distance);
        }
        for (const Label j : reached_) {
            prices_[j] += positive_part(nodes_[nearest].distance - nodes_[j].distance);
        }
        return nearest;
    }

    void follow_arcs(Label from) {
        if (from == market_) {
            for (Label j = 0; j < market_; ++j) {
                if (nodes_[j].quota > lowest_[j]) {
                    follow(market_, j, {0.0, no_row});
                }
            }
            return;
        }
        if (nodes_[from].quota < highest_[from]) {
            follow(from, market_, {0.0, no_row});
        }
        for (auto& [to, moves] : nodes_[from].moves) {
            while (!moves.empty() && labels_[moves.top().second] != from) {
                moves.pop();
            }
            if (!moves.empty()) {
                follow(from, to, moves.top());
            }
        }
    }

    void follow(Label from, Label to, Move move) {
        ++n_arcs_;
        const auto [rise, row] = move;
        const double length = larger_of(0.0, rise + (prices_[to] - prices_[from]));
        const double distance = nodes_[from].distance + length;
        Node& node = nodes_[to];
        if (distance < node.distance) {
            if (node.distance == infinity<double>) {
                reached_.push_back(to);
            }
            node.distance = distance;
            node.previous = from;
            node.row = row;
            // Of equally near nodes, one with too few rows comes first, and ends the search.
            frontier_.emplace(distance, node.surplus, to);
        }
    }

    void hand_on(Label source, Label target) {
        --nodes_[source].surplus;
        ++nodes_[target].surplus;
        for (Label to = target; to != source; to = nodes_[to].previous) {
            const Label from = nodes_[to].previous;
            if (to == market_) {
                ++nodes_[from].quota;
            } else if (from == market_) {
                --nodes_[to].quota;
            } else {
                enter(nodes_[to].row, to);
            }
        }
    }

    Matrix<const Label> clusters_;
    Matrix<const double> costs_;
    Span<const Index> lowest_;
    Span<const Index> highest_;
    Span<Label> labels_;
    Span<double> prices_;
    Label market_;
    std::vector<Node> nodes_;
    std::vector<Label> reached_;
    LeastFirst<std::tuple<double, Index, Label>> frontier_;
    Index n_arcs_ = 0;
};

}  // namespace loops::clustering
