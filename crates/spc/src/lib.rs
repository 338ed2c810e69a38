//! Statistical process control: PCA, Hotelling's T², KDE limits and clustering.
