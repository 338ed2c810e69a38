//! Reads XML element by element, in bounded memory. Namespaces are ignored.

use std::io::{BufReader, Read};
use std::str::FromStr;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion, escape};

use super::pen::number;
use super::zipped::Zipped;
use crate::error::Cause;
use crate::text::utf8;

const MOST_DEPTH: usize = 32;
/// Of one tag, text or comment.
const MOST_BYTES: u64 = 1 << 20;

pub(super) enum Node<'a> {
    /// An element begins.
    Open(&'a str, Attributes<'a>),
    /// One ends. It has this parent, name and text.
    Close(&'a str, &'a str, &'a str),
}

pub(super) struct Attributes<'a>(&'a BytesStart<'a>);

impl Attributes<'_> {
    pub(super) fn text(&self, name: &str) -> Result<Option<String>, Cause> {
        for attribute in self.0.attributes().with_checks(false) {
            let attribute = attribute?;
            if attribute.key.local_name().as_ref().eq_ignore_ascii_case(name) {
                return Ok(Some(attribute.normalized_value(XmlVersion::Implicit1_0)?.into_owned()));
            }
        }
        Ok(None)
    }

    pub(super) fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>, Cause> {
        self.text(name)?.map(|text| number(&text, name)).transpose()
    }

    pub(super) fn required<T: FromStr>(&self, name: &str) -> Result<T, Cause> {
        self.number(name)?.ok_or_else(|| format!("a <{}> lacks {name}", self.0.name()).into())
    }
}

/// Shows `visit` each element of the member `name`.
pub(super) fn read(
    zip: &Zipped,
    name: &str,
    mut visit: impl FnMut(Node) -> Result<(), Cause>,
) -> Result<(), Cause> {
    zip.read_with(name, zip.most_bytes, |bytes| {
        let mut reader = Reader::from_reader(BufReader::new(utf8(bytes)?).take(0));
        reader.config_mut().expand_empty_elements = true;
        let (mut buffer, mut text) = (Vec::new(), String::new());
        let (mut open, mut has_root) = (vec![String::new()], false);
        loop {
            buffer.clear();
            reader.get_mut().set_limit(MOST_BYTES);
            let event = reader.read_event_into(&mut buffer);
            if reader.get_ref().limit() == 0 || text.len() as u64 > MOST_BYTES {
                return Err("a tag or a text in it is longer than 1 MB".into());
            }
            match event? {
                Event::Start(_) if open.len() > MOST_DEPTH => {
                    return Err(format!("it is nested more than {MOST_DEPTH} deep").into());
                }
                Event::Start(element) => {
                    let name = element.local_name().as_ref().to_owned();
                    visit(Node::Open(&name, Attributes(&element)))?;
                    open.push(name);
                    (text, has_root) = (String::new(), true);
                }
                Event::End(_) => {
                    if let [.., parent, name] = &open[..] {
                        visit(Node::Close(parent, name, text.trim()))?;
                        open.pop();
                    }
                    text.clear();
                }
                Event::Text(more) => text += &more,
                Event::CData(more) => text += &more,
                Event::GeneralRef(entity) => text += &escape::unescape(&format!("&{};", &*entity))?,
                Event::Eof if open.len() == 1 && has_root => return Ok(()),
                Event::Eof => return Err("it is cut off, or is no XML".into()),
                _ => {}
            }
        }
    })
}
