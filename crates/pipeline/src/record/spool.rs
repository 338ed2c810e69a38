//! Keeps each layer's grid on disk, until it is known where the parts end.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::path::Path;

use meltwatch_detect::LayerGrid;

/// A file without a name, which goes when it is closed.
pub(crate) struct GridSpool(File);

impl GridSpool {
    pub(crate) fn new(folder: &Path) -> io::Result<Self> {
        tempfile::tempfile_in(folder).map(Self)
    }

    pub(crate) fn push(&mut self, grid: &LayerGrid) -> io::Result<()> {
        let bytes = grid.to_bytes();
        self.0.write_all(&bytes.len().to_le_bytes())?;
        self.0.write_all(&bytes)
    }

    /// Gives the grids in order.
    pub(super) fn read(
        &mut self,
        mut visit: impl FnMut(LayerGrid) -> io::Result<()>,
    ) -> io::Result<()> {
        self.0.rewind()?;
        let (mut file, mut len) = (BufReader::new(&self.0), 0_usize.to_le_bytes());
        while !file.fill_buf()?.is_empty() {
            file.read_exact(&mut len)?;
            let mut bytes = vec![0; usize::from_le_bytes(len)];
            file.read_exact(&mut bytes)?;
            visit(LayerGrid::from_bytes(&bytes).ok_or(io::ErrorKind::InvalidData)?)?;
        }
        Ok(())
    }
}
