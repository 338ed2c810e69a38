//! Training and build reports, the dashboard page and point clouds.
