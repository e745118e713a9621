//! Request history, merged from the replicas' own SQLite stores. A shared ClickHouse is queried once, by one replica.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use serde::{Deserialize, Serialize};

use crate::{
    admin::{Admin, auth::request::ApiRequest},
    analytics::{Aggregate, Analytics, ErrorGroup, Figures, Grouping, Query, Request},
    fleet::{Call, Coverage},
};

/// For a ranking, each replica sends this many rows more than the caller wants. A row that is in the fleet's top ten
/// can be lower in one replica's ranking.
const EXTRA_RANKED_ROWS: u32 = 200;
const TIMEOUT: Duration = Duration::from_secs(5);

/// A result, and the replicas that it includes.
type Merged<T> = Result<(Vec<T>, Coverage), String>;

/// A query that each replica answers from its own store, with rows that can be merged.
trait StoreCall: Call<Answer = Vec<<Self as StoreCall>::Row>> + Clone {
    type Row: Send;

    fn run(self, store: &Analytics) -> impl Future<Output = Result<Vec<Self::Row>, String>> + Send;
}

macro_rules! store_call {
    ($name:literal, $call:ident { $($field:ident: $type:ty),* }, $method:ident -> $row:ty) => {
        #[derive(Clone, Serialize, Deserialize)]
        struct $call { $($field: $type),* }

        impl Call for $call {
            const NAME: &str = $name;
            const TIMEOUT: Duration = TIMEOUT;
            type Answer = Vec<$row>;
        }

        impl StoreCall for $call {
            type Row = $row;

            async fn run(self, store: &Analytics) -> Result<Vec<$row>, String> {
                store.$method($(&self.$field),*).await
            }
        }
    };
}

store_call!("history-busiest", Busiest { query: Query }, busiest -> (String, i64));
store_call!("history-aggregates", Aggregates { query: Query, by: Grouping, routes: Vec<String> }, aggregates -> (String, Aggregate));
store_call!("history-errors", Errors { query: Query }, top_errors -> ErrorGroup);
store_call!("history-requests", Requests { query: Query }, requests -> Request);

pub fn answer_calls(admin: &Admin) {
    answer::<Busiest>(admin);
    answer::<Aggregates>(admin);
    answer::<Errors>(admin);
    answer::<Requests>(admin);
}

fn answer<C: StoreCall>(admin: &Admin) {
    let store: Option<Arc<Analytics>> = admin.analytics.clone();
    admin.fleet.answer(move |call: C| {
        let store = store.clone();
        async move {
            match store {
                None => Err("it runs with --analytics off".into()),
                // The caller uses SQLite. Two such peers would each send all the rows of their shared store.
                Some(store) if store.is_shared() => Err("it stores its history in ClickHouse".into()),
                Some(store) => call.run(&store).await,
            }
        }
    });
}

/// The rows of this replica and of its peers, unmerged.
async fn gather<C: StoreCall>(request: &ApiRequest, store: &Analytics, call: C) -> Merged<C::Row> {
    if store.is_shared() {
        return Ok((call.run(store).await?, Coverage::default()));
    }
    let (own, peers) = tokio::join!(call.clone().run(store), request.ask_peers(&call));
    let theirs = peers.answers.into_iter().flat_map(|(_, rows)| rows);
    Ok((own?.into_iter().chain(theirs).collect(), peers.coverage))
}

fn with_extra_rows(query: &Query) -> Query {
    Query { limit: query.limit + EXTRA_RANKED_ROWS, ..query.clone() }
}

/// Ordered by time or, when grouped by route, with the busiest route first.
pub async fn figures(request: &ApiRequest, store: &Analytics, query: Query, by: Grouping) -> Merged<(String, Figures)> {
    if let Some(figures) = store.shared_figures(&query, by).await {
        return Ok((figures?, Coverage::default()));
    }
    let routes = if by == Grouping::Route { busiest(request, store, &query).await? } else { Vec::new() };
    let (rows, coverage) = gather(request, store, Aggregates { query, by, routes }).await?;
    let mut sums = BTreeMap::<String, Aggregate>::new();
    rows.into_iter().for_each(|(key, aggregate)| sums.entry(key).or_default().add_aggregate(&aggregate));
    let mut all = Vec::from_iter(sums.into_iter().map(|(key, sum)| (key, sum.finish())));
    if by == Grouping::Route {
        all.sort_by_key(|(_, figures)| Reverse(figures.requests));
    }
    Ok((all, coverage))
}

/// Ranks by count first, so that only the histograms of the winning routes are read and sent.
async fn busiest(request: &ApiRequest, store: &Analytics, query: &Query) -> Result<Vec<String>, String> {
    let mut sums = HashMap::<String, i64>::new();
    for (route, requests) in gather(request, store, Busiest { query: with_extra_rows(query) }).await?.0 {
        *sums.entry(route).or_default() += requests;
    }
    let mut ranked = Vec::from_iter(sums.into_iter().map(|(route, requests)| (Reverse(requests), route)));
    ranked.sort_unstable();
    Ok(ranked.into_iter().take(query.limit as usize).map(|(_, route)| route).collect())
}

pub async fn top_errors(request: &ApiRequest, store: &Analytics, query: Query) -> Merged<ErrorGroup> {
    let (rows, coverage) = gather(request, store, Errors { query: with_extra_rows(&query) }).await?;
    let mut sums = BTreeMap::<_, ErrorGroup>::new();
    for row in rows {
        let key = (row.route.clone(), row.method.clone(), row.path.clone(), row.status, row.error.clone());
        sums.entry(key).and_modify(|sum| sum.requests += row.requests).or_insert(row);
    }
    let mut all = Vec::from_iter(sums.into_values());
    all.sort_by_key(|group| Reverse(group.requests));
    all.truncate(query.limit as usize);
    Ok((all, coverage))
}

/// Newest first.
pub async fn requests(request: &ApiRequest, store: &Analytics, query: Query) -> Merged<Request> {
    let limit = query.limit as usize;
    let (mut rows, coverage) = gather(request, store, Requests { query }).await?;
    rows.sort_by(|a, b| (b.time, a.micros, &a.path).cmp(&(a.time, b.micros, &b.path)));
    rows.truncate(limit);
    Ok((rows, coverage))
}
