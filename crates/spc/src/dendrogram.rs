//! Agglomerative clustering.

use serde::{Deserialize, Serialize};

use crate::error::require;
use crate::reduce::reduce;
use crate::rows::distance;
use crate::{Rows, SpcError};

/// How the distance between two clusters follows from those between their members.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Linkage {
    /// The mean distance.
    #[default]
    Average,
    /// The least distance.
    Single,
    /// The greatest distance.
    Complete,
    /// The growth in variance.
    Ward,
}

/// The tree of joins that clusters samples by Euclidean distance.
#[derive(Debug, Clone)]
pub struct Dendrogram {
    /// With `n` leaves, join `i` makes node `n + i`.
    joins: Vec<([usize; 2], f32)>,
    leaf_of: Vec<usize>,
}

impl Dendrogram {
    /// Clusters `rows`. Beyond `most_leaves` rows, close ones first share a leaf, because the
    /// distance matrix takes `2 × leaves²` bytes; `seed` serves that step.
    pub fn build(
        rows: Rows,
        linkage: Linkage,
        most_leaves: usize,
        seed: u64,
    ) -> Result<Self, SpcError> {
        require(1, rows.count().min(most_leaves))?;
        let reduction = reduce(rows, most_leaves, seed)?;
        let leaves = Rows::new(&reduction.points, rows.width())?;
        let mut distances = Vec::with_capacity(leaves.count() * (leaves.count() - 1) / 2);
        for (index, row) in leaves.iter().enumerate() {
            distances.extend(leaves.iter().skip(index + 1).map(|other| distance(row, other)));
        }
        // kodama panics on NaN, which huge values give when Ward's linkage squares and sums them.
        if !distances.iter().all(|&distance| distance < 1e15) {
            return Err(SpcError::NotFinite);
        }
        let method = match linkage {
            Linkage::Average => kodama::Method::Average,
            Linkage::Single => kodama::Method::Single,
            Linkage::Complete => kodama::Method::Complete,
            Linkage::Ward => kodama::Method::Ward,
        };
        let tree = kodama::linkage(&mut distances, leaves.count(), method);
        let joins =
            tree.steps().iter().map(|step| ([step.cluster1, step.cluster2], step.dissimilarity));
        Ok(Self { joins: joins.collect(), leaf_of: reduction.point_of })
    }

    /// The two nodes and the height of each join, lowest first. With `n` leaves, join `i` makes
    /// node `n + i`.
    pub fn joins(&self) -> &[([usize; 2], f32)] {
        &self.joins
    }

    /// The rows in each cluster that the joins up to `height` make, largest cluster first.
    pub fn cut(&self, height: f32) -> Vec<Vec<usize>> {
        let leaves = self.joins.len() + 1;
        let made = self.joins.partition_point(|&(_, at)| at <= height);
        let mut root: Vec<usize> = (0..leaves + made).collect();
        for (index, (children, _)) in self.joins[..made].iter().enumerate().rev() {
            for &child in children {
                root[child] = root[leaves + index];
            }
        }
        let mut clusters = vec![Vec::new(); root.len()];
        for (row, &leaf) in self.leaf_of.iter().enumerate() {
            clusters[root[leaf]].push(row);
        }
        clusters.retain(|cluster| !cluster.is_empty());
        clusters.sort_by_key(|cluster| (std::cmp::Reverse(cluster.len()), cluster[0]));
        clusters
    }
}
