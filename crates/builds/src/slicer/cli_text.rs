//! Splits the text of a CLI file into its commands, `$$WORD/a,b,…`.

use std::io::{BufRead, Read};

use super::pen::number;
use crate::error::Cause;

/// A command with the most vectors that a layer may have.
const MOST_BYTES: u64 = 80 << 20;

pub(super) struct Commands<R> {
    text: R,
    /// How much of the file has been read.
    pub(super) at: u64,
    /// Whether the `$$` of a command has just been read.
    has_next: bool,
    pub(super) word: String,
    /// What follows the word's slash, without comments.
    fields: Vec<u8>,
}

impl<R: BufRead> Commands<R> {
    /// `text` begins at the byte `at` of its file.
    pub(super) fn new(text: R, at: u64) -> Result<Self, Cause> {
        let mut commands =
            Self { text, at, has_next: false, word: String::new(), fields: Vec::new() };
        commands.read_fields()?;
        Ok(commands)
    }

    /// Reads the next command, and gives the byte at which it begins.
    pub(super) fn advance(&mut self) -> Result<Option<u64>, Cause> {
        if !std::mem::take(&mut self.has_next) {
            return Ok(None);
        }
        let start = self.at - 2;
        self.word.clear();
        self.fields.clear();
        while self.word.len() < 32
            && let Some(letter) = self.take_if(u8::is_ascii_alphabetic)?
        {
            self.word.push(letter.to_ascii_uppercase().into());
            // Binary geometry follows at once.
            if self.word == "HEADEREND" {
                return Ok(Some(start));
            }
        }
        if self.word == "USERDATA" {
            self.skip_user_data()?;
        }
        self.read_fields()?;
        Ok(Some(start))
    }

    pub(super) fn bytes(&self) -> &[u8] {
        let fields = self.fields.trim_ascii();
        fields.strip_prefix(b"/").unwrap_or(fields)
    }

    /// Its fields, as numbers.
    pub(super) fn numbers(&self) -> Result<impl Iterator<Item = Result<f64, Cause>>, Cause> {
        let (word, text) = (&self.word, str::from_utf8(self.bytes()));
        let text = text.map_err(|_| format!("{word} has bytes that are no text"))?;
        Ok(text.trim_end_matches(',').split(',').map(move |field| number(field, word)))
    }

    /// Its one field.
    pub(super) fn number(&self) -> Result<f64, Cause> {
        number(&String::from_utf8_lossy(self.bytes()), &self.word)
    }

    fn take_if(&mut self, is_wanted: impl Fn(&u8) -> bool) -> Result<Option<u8>, Cause> {
        let byte = self.text.fill_buf()?.first().copied().filter(is_wanted);
        self.text.consume(byte.iter().len());
        self.at += byte.iter().len() as u64;
        Ok(byte)
    }

    fn read_until(&mut self, end: u8) -> Result<bool, Cause> {
        let room = MOST_BYTES - self.fields.len() as u64;
        let len = self.text.by_ref().take(room).read_until(end, &mut self.fields)? as u64;
        self.at += len;
        match len == room {
            true => Err(format!("a command is longer than {} MB", MOST_BYTES >> 20).into()),
            false => Ok(len > 0 && self.fields.last() == Some(&end)),
        }
    }

    /// `id,length,` and then that many bytes of any kind.
    fn skip_user_data(&mut self) -> Result<(), Cause> {
        self.read_until(b',')?;
        self.fields.clear();
        self.read_until(b',')?;
        let len = number(String::from_utf8_lossy(&self.fields).trim_end_matches(','), "USERDATA")?;
        self.at += std::io::copy(&mut self.text.by_ref().take(len), &mut std::io::sink())?;
        self.fields.clear();
        Ok(())
    }

    /// Reads up to the next `$$` that lies in no comment.
    fn read_fields(&mut self) -> Result<(), Cause> {
        let (mut checked, mut comment) = (0, None);
        loop {
            let has_dollar = self.read_until(b'$')?;
            // Most commands have no slash but the one after their word.
            if self.fields.get(checked + 1..).is_some_and(|rest| rest.contains(&b'/')) {
                let mut kept = checked;
                while let Some(&byte) = self.fields.get(checked) {
                    if self.fields[checked..].starts_with(b"//") {
                        comment = comment.take().inspect(|&start| kept = start).xor(Some(kept));
                        checked += 2;
                    } else {
                        self.fields[kept] = byte;
                        (kept, checked) = (kept + 1, checked + 1);
                    }
                }
                self.fields.truncate(kept);
            }
            checked = self.fields.len();
            if comment.is_some_and(|start| has_dollar && self.fields[start..].ends_with(b"\n$")) {
                return Err("a comment runs on into a command; it must end with //".into());
            } else if comment.is_none()
                && has_dollar
                && self.take_if(|&byte| byte == b'$')?.is_some()
            {
                self.fields.pop();
                self.has_next = true;
                return Ok(());
            } else if !has_dollar {
                self.fields.truncate(comment.unwrap_or(checked));
                return Ok(());
            }
        }
    }
}
