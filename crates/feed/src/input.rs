//! The thread that reads standard input.

use std::io::{self, ErrorKind, Read};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use bytes::{Bytes, BytesMut};

/// Also the size asked of the pipe. Its usual 64 KiB are a fifth of a millisecond at 20 kHz.
const BLOCK_BYTES: usize = 1 << 20;
const WAITING_CHUNKS: usize = 64;

/// Whole frames, each behind its record. The input's end is a chunk without any.
pub(crate) struct Chunk {
    pub(crate) bytes: Bytes,
    pub(crate) arrived: Instant,
    /// How long the input had nothing to give before them.
    pub(crate) waited: Duration,
}

pub(crate) type Chunks = Receiver<anyhow::Result<Chunk>>;

pub(crate) fn read_stdin(frame_bytes: usize) -> Chunks {
    // It is no matter if the input is not a pipe, or may not grow.
    #[cfg(target_os = "linux")]
    rustix::pipe::fcntl_setpipe_size(io::stdin(), BLOCK_BYTES).ok();
    let (sender, chunks) = mpsc::sync_channel(WAITING_CHUNKS);
    thread::spawn(move || {
        read(io::stdin().lock(), frame_bytes, &sender).map_err(|error| sender.send(Err(error))).ok()
    });
    chunks
}

/// Whether standard input is a file on a disk, which can always wait.
#[cfg(unix)]
pub(crate) fn is_file() -> bool {
    use std::os::fd::AsFd;
    let file = io::stdin().as_fd().try_clone_to_owned().map(std::fs::File::from);
    file.and_then(|file| file.metadata()).is_ok_and(|metadata| metadata.is_file())
}

#[cfg(not(unix))]
pub(crate) fn is_file() -> bool {
    false
}

/// Hands on whole frames after each read, until the input ends or nobody takes them.
fn read(
    mut input: impl Read,
    frame_bytes: usize,
    chunks: &SyncSender<anyhow::Result<Chunk>>,
) -> anyhow::Result<()> {
    let (mut block, mut filled, mut frames) = (BytesMut::new(), 0, 0);
    let mut asked = Instant::now();
    loop {
        // A block holds whole frames, so that none has to be moved to the next.
        if block.is_empty() {
            block = BytesMut::zeroed(BLOCK_BYTES.next_multiple_of(frame_bytes));
        }
        match input.read(&mut block[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error).context("cannot read standard input"),
        }
        if filled >= frame_bytes {
            let (bytes, arrived) = (block.split_to(filled - filled % frame_bytes), Instant::now());
            (frames, filled) = (frames + bytes.len() / frame_bytes, filled % frame_bytes);
            let chunk = Chunk { bytes: bytes.freeze(), arrived, waited: arrived - asked };
            if chunks.send(Ok(chunk)).is_err() {
                return Ok(());
            }
            asked = Instant::now();
        }
    }
    ensure!(
        filled == 0,
        "standard input ended after {frames} frames and {filled} bytes, where a frame has \
         {frame_bytes}: check --size, --format and --record, and that rows are not padded"
    );
    let arrived = Instant::now();
    chunks.send(Ok(Chunk { bytes: Bytes::new(), arrived, waited: arrived - asked })).ok();
    Ok(())
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// Gives its bytes in pieces of any size.
    struct Pipe<'a>(&'a [u8], Xoshiro256PlusPlus);

    impl Read for Pipe<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let most = self.1.gen_range(1..200_000).min(buffer.len());
            self.0.read(&mut buffer[..most])
        }
    }

    #[test]
    fn frames_come_whole_however_the_pipe_cuts_them() {
        let bytes: Vec<u8> = (0..3_000_001_u32).map(|at| (at % 251) as u8).collect();
        for frame_bytes in [3, 14_420, BLOCK_BYTES + 1] {
            let (sender, chunks) = mpsc::sync_channel(1000);
            let pipe = Pipe(&bytes, Xoshiro256PlusPlus::seed_from_u64(1));
            let message = read(pipe, frame_bytes, &sender).unwrap_err().to_string();
            let chunks: Vec<_> = chunks.try_iter().map(|chunk| chunk.unwrap().bytes).collect();
            assert!(chunks.iter().all(|chunk| chunk.len() % frame_bytes == 0));
            let frames = bytes.len() / frame_bytes;
            assert!(chunks.concat() == bytes[..frames * frame_bytes]);
            assert!(message.contains(&format!("after {frames} frames")), "{message}");
        }
    }
}
