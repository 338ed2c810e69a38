//! Zip files of more than 65,535 entries that lack Zip64.
//!
//! Some programs let the count of entries wrap or stop at 16 bits. The directory itself is whole,
//! so its entries are counted, and the `zip` crate is shown the Zip64 records that are missing.

use std::io::{self, BufReader, Read, Seek, SeekFrom};

use crate::excerpt::{Excerpt, little_endian};

const ENTRY: &[u8] = b"PK\x01\x02";
const END: &[u8] = b"PK\x05\x06";
const ZIP64_END: &[u8] = b"PK\x06\x06";
const ZIP64_LOCATOR: &[u8] = b"PK\x06\x07";
/// The lengths of those records, without names and comments.
const ENTRY_LEN: usize = 46;
const END_LEN: usize = 22;
const ZIP64_END_LEN: u64 = 56;
const LOCATOR_LEN: usize = 20;

/// Gives `zip` an end with the true count, if its own has another.
pub(crate) fn mend(zip: &mut Excerpt) -> io::Result<()> {
    let tail_at = zip.len().saturating_sub((LOCATOR_LEN + END_LEN + 0xffff) as u64);
    let tail = zip.bytes_at(tail_at, zip.len() - tail_at)?;
    let Some(at) = tail.windows(END_LEN).rposition(|record| record.starts_with(END)) else {
        return Ok(());
    };
    let has_zip64 = tail[at.saturating_sub(LOCATOR_LEN)..].starts_with(ZIP64_LOCATOR);
    let field = |offset, len| little_endian(&tail, at + offset, len);
    let (stated, size, offset) = (field(10, 2), field(12, 4), field(16, 4));
    let end_at = tail_at + at as u64;
    if has_zip64 || size < (ENTRY_LEN as u64) << 16 || size > end_at {
        return Ok(());
    }
    zip.seek(SeekFrom::Start(end_at - size))?;
    let count = count_entries(BufReader::new(&mut *zip))?;
    if count > stated {
        zip.replace_end(end_at, zip64_end(count, size, offset));
    }
    Ok(())
}

fn count_entries(mut directory: BufReader<impl Read + Seek>) -> io::Result<u64> {
    let (mut entry, mut count) = ([0; ENTRY_LEN], 0);
    while directory.read_exact(&mut entry).is_ok() && entry.starts_with(ENTRY) {
        // The name, the extra fields and the comment follow.
        let rest: u64 = [28, 30, 32].map(|at| little_endian(&entry, at, 2)).iter().sum();
        directory.seek_relative(rest as i64)?;
        count += 1;
    }
    Ok(count)
}

/// The last three records of a Zip64 file on one disk (APPNOTE 4.3.14 to 4.3.16).
fn zip64_end(count: u64, size: u64, offset: u64) -> Vec<u8> {
    const VERSIONS: [u8; 4] = [45, 0, 45, 0];
    let [rest, count, size, end_at, offset] =
        [ZIP64_END_LEN - 12, count, size, offset + size, offset].map(u64::to_le_bytes);
    let record = [ZIP64_END, &rest, &VERSIONS, &[0; 8], &count, &count, &size, &offset];
    let locator = [ZIP64_LOCATOR, &[0; 4], &end_at, &[1, 0, 0, 0]];
    let end = [END, &[0; 4], &[0xff; 12], &[0; 2]];
    [record.concat(), locator.concat(), end.concat()].concat()
}
