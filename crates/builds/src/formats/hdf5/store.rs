//! The elements of an HDF5 dataset, be it stored or virtual.
//!
//! The library puts a virtual dataset together whole for every read. One whose sources follow each
//! other along the first axis is therefore read from the sources themselves.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use rust_hdf5::{Hyperslab, Selection, VirtualMapping};

use crate::error::Cause;
use crate::formats::array::Store;
use crate::formats::container::Dataset;
use crate::formats::dtype::Dtype;
use crate::formats::hdf5::open_file::{OpenFile, OpenFiles};
use crate::formats::hdf5::stored::{MAX_CHUNK_BYTES, Stored};
use crate::formats::unwritten::Lack;

/// Several writers may take frames in turn, each into its own file.
const OPEN_SOURCES: usize = 8;
const MOST_BOXES: u64 = 1 << 20;

/// Where a box of elements starts, and its length along each axis.
type Block = (Vec<u64>, Vec<u64>);

pub(crate) struct Hdf5Store {
    stored: Stored,
    dtype: Dtype,
    files: Arc<OpenFiles>,
    /// In order. Empty unless it is virtual, and each source gives whole rows.
    runs: Vec<Run>,
    /// By the number of their mappings, the oldest first.
    sources: VecDeque<(usize, Result<Source, String>)>,
    /// Whether the library can put it together, once that has been asked.
    whole: Option<Result<(), Lack>>,
}

/// Steps along the first axis that come from one source.
struct Run {
    rows: Range<u64>,
    mapping: usize,
    /// How many rows that mapping gives before these.
    earlier: u64,
}

struct Source {
    stored: Stored,
    /// What is taken from it, each block with the rows that those before it give, and its own.
    blocks: Vec<(u64, u64, Block)>,
}

impl Hdf5Store {
    pub(super) fn open(
        file: Arc<OpenFile>,
        dataset: &Dataset,
        files: &Arc<OpenFiles>,
    ) -> Result<Self, Cause> {
        let stored = Stored::open(file, &dataset.name)?;
        if stored.shape.len() != dataset.shape.len() {
            return Err("it changed while it was read".into());
        }
        let (runs, files) = (runs(&stored).unwrap_or_default(), Arc::clone(files));
        Ok(Self {
            stored,
            dtype: dataset.dtype,
            files,
            runs,
            sources: VecDeque::new(),
            whole: None,
        })
    }

    /// The source of row `at`, the rows around it that follow each other there, and their block.
    fn source_of(&mut self, at: u64) -> Result<(&mut Source, Range<u64>, Block), Lack> {
        let run = self.runs.get(self.runs.partition_point(|run| run.rows.end <= at));
        let &Run { ref rows, mapping, earlier } =
            run.filter(|run| run.rows.contains(&at)).ok_or(Lack::Unwritten)?;
        let (rows, named) = (rows.clone(), &self.stored.mappings[mapping]);
        let place =
            self.sources.iter().position(|source| source.0 == mapping).unwrap_or_else(|| {
                if self.sources.len() == OPEN_SOURCES {
                    self.sources.pop_front();
                }
                let row_len = self.stored.shape[1..].iter().product();
                let source = Source::open(&self.stored, named, row_len, &self.files);
                self.sources.push_back((mapping, source.map_err(|cause| cause.to_string())));
                self.sources.len() - 1
            });
        let source = self.sources[place].1.as_mut().map_err(|cause| lack(named, cause))?;
        let own = earlier + at - rows.start;
        let block = source.blocks.partition_point(|&(before, count, _)| before + count <= own);
        let (before, count, mut block) =
            source.blocks.get(block).cloned().ok_or(Lack::Unwritten)?;
        let (back, ahead) = ((own - before).min(at - rows.start), before + count - own);
        block.0[0] += own - before - back;
        Ok((source, at - back..rows.end.min(at + ahead), block))
    }

    fn check_whole(&mut self) -> Result<(), Lack> {
        let (stored, files) = (&self.stored, &self.files);
        self.whole.get_or_insert_with(|| check_whole(stored, files)).clone()
    }
}

impl Source {
    fn open(
        owner: &Stored,
        mapping: &VirtualMapping,
        row_len: u64,
        files: &OpenFiles,
    ) -> Result<Self, Cause> {
        let stored = open_source(owner, mapping, files)?;
        check_whole(&stored, files).map_err(|lack| lack.to_string())?;
        let (mut rows, mut blocks) = (0, Vec::new());
        let selected = boxes(&mapping.source_selection, &stored.shape);
        for block in selected.ok_or("it has another shape than it had")? {
            let count = match &block.1[..] {
                [count, rest @ ..] if elements(rest) == row_len => *count,
                // A source of one frame has no axis of time.
                all if elements(all) == row_len && !all.is_empty() => 1,
                _ => return Err("its frames have another size".into()),
            };
            blocks.push((rows, count, block));
            rows += count;
        }
        Ok(Self { stored, blocks })
    }
}

fn open_source(
    owner: &Stored,
    mapping: &VirtualMapping,
    files: &OpenFiles,
) -> Result<Stored, Cause> {
    let file = match &mapping.source_file_name[..] {
        "." => Arc::clone(&owner.file),
        name => files.open(&owner.file.locate(name)?)?,
    };
    Stored::open(file, mapping.source_dset_name.trim_start_matches('/'))
}

fn lack(mapping: &VirtualMapping, cause: &str) -> Lack {
    let (file, dataset) = (&mapping.source_file_name, &mapping.source_dset_name);
    Lack::Source(format!("the source {dataset} in {file} of this virtual dataset fails: {cause}"))
}

/// Whether the library can put a dataset together without filling in for a source.
fn check_whole(stored: &Stored, files: &OpenFiles) -> Result<(), Lack> {
    if !stored.mappings.is_empty() && stored.bytes > MAX_CHUNK_BYTES {
        let cause = "a virtual dataset above 1 GiB must list its sources along its first axis";
        return Err(Lack::Source(format!("{cause}; copy it into a plain one")));
    }
    // A name with `%b` stands for as many files as there are, and they give the shape.
    let is_pattern =
        |it: &VirtualMapping| (it.source_file_name.clone() + &it.source_dset_name).contains('%');
    let mut mapped = Some(0_u64);
    for mapping in &stored.mappings {
        if !is_pattern(mapping) {
            open_source(stored, mapping, files).map_err(|it| lack(mapping, &it.to_string()))?;
        }
        let own = boxes(&mapping.virtual_selection, &stored.shape);
        let add = |sum: u64, block: &Block| sum.saturating_add(elements(&block.1));
        mapped = mapped.zip(own).map(|(sum, own)| own.iter().fold(sum, add));
    }
    match mapped {
        Some(mapped @ 1..) if mapped < elements(&stored.shape) => {
            Err(Lack::Source("no source fills a part of this virtual dataset".into()))
        }
        _ => Ok(()),
    }
}

fn elements(lengths: &[u64]) -> u64 {
    lengths.iter().fold(1, |all, &length| all.saturating_mul(length))
}

/// In order. `None` for a selection without an end.
fn boxes(selection: &Selection, shape: &[u64]) -> Option<Vec<Block>> {
    if let Selection::Hyperslab { form: Hyperslab::Regular(regular), .. } = selection
        && elements(&regular.count) > MOST_BOXES
    {
        return None;
    }
    let mut boxes = selection.to_boxes(shape).ok()?;
    boxes.sort();
    Some(boxes)
}

/// `None` unless every mapping gives whole rows, and no two the same.
fn runs(stored: &Stored) -> Option<Vec<Run>> {
    let mut runs = Vec::new();
    for (mapping, named) in stored.mappings.iter().enumerate() {
        let mut earlier = 0_u64;
        for (starts, counts) in boxes(&named.virtual_selection, &stored.shape)? {
            let (&start, (&count, rest)) = (starts.first()?, counts.split_first()?);
            (rest == &stored.shape[1..]).then_some(())?;
            runs.push(Run { rows: start..start.checked_add(count)?, mapping, earlier });
            earlier = earlier.checked_add(count)?;
        }
    }
    runs.sort_by_key(|run| run.rows.start);
    runs.array_windows().all(|[a, b]| a.rows.end <= b.rows.start).then_some(runs)
}

impl Store for Hdf5Store {
    fn shape(&self) -> &[u64] {
        &self.stored.shape
    }

    fn dtype(&self) -> Dtype {
        self.dtype
    }

    fn written(&mut self, axis: usize, at: u64) -> Result<Range<u64>, Lack> {
        if axis > 0 || self.runs.is_empty() {
            return self.check_whole().and_then(|()| self.stored.written(axis, at));
        }
        let (source, rows, (starts, _)) = self.source_of(at)?;
        let own = starts[0] + at - rows.start;
        if own >= source.stored.shape[0] {
            return Err(Lack::Unwritten);
        }
        let written = source.stored.written(0, own)?;
        let start = at.saturating_sub(own - written.start).max(rows.start);
        Ok(start..rows.end.min(at + written.end - own))
    }

    fn fill_value(&self) -> Option<f64> {
        let fill = &self.stored.fill;
        Some(if fill.len() == self.dtype.len { self.dtype.value(fill) } else { 0.0 })
    }

    fn grain(&self, axis: usize) -> Option<u64> {
        let interleaved = self.shape()[..axis].iter().any(|&length| length > 1);
        // `written` keeps a batch within a source's chunk.
        let is_whole = interleaved || !self.stored.mappings.is_empty();
        self.stored.chunk.get(axis).copied().or(is_whole.then(|| self.shape()[axis]))
    }

    fn read(&mut self, axis: usize, range: Range<u64>) -> Result<Vec<u8>, Cause> {
        let dtype = self.dtype;
        if axis > 0 || self.runs.is_empty() {
            self.check_whole().map_err(|lack| lack.to_string())?;
            let (mut starts, mut counts) = (vec![0; self.shape().len()], self.shape().to_vec());
            if !counts.is_empty() {
                (starts[axis], counts[axis]) = (range.start, range.end - range.start);
            }
            return self.stored.read(&starts, &counts, dtype);
        }
        let (mut bytes, mut at) = (Vec::new(), range.start);
        let row_len = elements(&self.shape()[1..]);
        while at < range.end {
            let (source, rows, (mut starts, mut counts)) =
                self.source_of(at).map_err(|lack| lack.to_string())?;
            let end = rows.end.min(range.end);
            if elements(&counts[1..]) == row_len {
                (starts[0], counts[0]) = (starts[0] + at - rows.start, end - at);
            }
            bytes.append(&mut source.stored.read(&starts, &counts, dtype)?);
            at = end;
        }
        Ok(bytes)
    }
}
