//! What data messages of SDMX-ML 2.0 have that later versions lack.
//!
//! Their groups may enclose series, and are named by their structure. In the generic form the period is an element's
//! text, and in the utility form so is every dimension and value. The cross-sectional form has sections for series, and
//! names each observation after its measure.

use super::collector::RowLevel;
use super::xml::{XmlReader, XmlScope};
use crate::PRIMARY_MEASURE;
use crate::fault::Parsing;
use crate::tree::Element;
use crate::xml::Tag;

/// The component that gets the name of a cross-sectional observation, unless that is `OBS_VALUE`.
const MEASURE_DIMENSION: &[u8] = b"MEASURE";

/// Whether a root has the namespace of SDMX 2.0, or that of 1.0, whose data is laid out in the same way.
pub(super) fn has_old_namespace(root: &Tag<'_>) -> Parsing<bool> {
    let mut is_old = false;
    root.for_each_attribute(|name, value| {
        let ends = |ending: &[u8]| value.ends_with(ending);
        is_old |= name.starts_with(b"xmlns") && (ends(b"/v2_0/message") || ends(b"/v1_0/message"));
        Ok(())
    })?;
    Ok(is_old)
}

/// The key family, which is what 2.0 calls a DSD, that a header names.
pub(super) fn key_family(header: &Element) -> Option<String> {
    let id = header.get("KeyFamilyRef")?;
    Some(match header.get("KeyFamilyAgency") {
        Some(agency) => format!("{agency}:{id}"),
        None => id.to_owned(),
    })
}

impl XmlReader {
    /// Starts an element that only 2.0 has inside `outer`. `None` if it is no such element.
    pub(super) fn start_old(
        &mut self,
        outer: XmlScope,
        tag: &Tag<'_>,
    ) -> Parsing<Option<XmlScope>> {
        Ok(Some(match (outer, tag.name) {
            (XmlScope::DataSet, b"KeyFamilyRef") => {
                self.value.clear();
                XmlScope::KeyFamily
            }
            (XmlScope::DataSet, b"Section") => {
                self.open_level(RowLevel::Series, tag, XmlScope::Section)?
            }
            (XmlScope::DataSet, _) => self.open_level(RowLevel::Series, tag, XmlScope::Series)?,
            (XmlScope::Series | XmlScope::Group, b"Series" | b"Section") => {
                if matches!(outer, XmlScope::Series) && !self.make_group() {
                    return Ok(None);
                }
                let scope = match tag.name {
                    b"Series" => XmlScope::Series,
                    _ => XmlScope::Section,
                };
                self.open_level(RowLevel::Series, tag, scope)?
            }
            (XmlScope::Series, b"Key") => XmlScope::Key,
            (XmlScope::Key, name) => self.start_text(RowLevel::Series, name),
            (XmlScope::Observation, b"Time") => {
                let time = self.usage.dimension.clone();
                if self.is_generic {
                    let column = self.rows.column(time.as_bytes(), tag.offset)?;
                    self.note_dimension(column);
                }
                self.start_text(RowLevel::Observation, time.as_bytes())
            }
            (XmlScope::Observation, name) if !self.is_generic => {
                self.start_text(RowLevel::Observation, name)
            }
            (XmlScope::Section, _) => self.start_cross_sectional(tag)?,
            _ => return Ok(None),
        }))
    }

    /// Turns the open element, which was taken for a series, into the group that it has proved to be.
    fn make_group(&mut self) -> bool {
        match &mut self.open[..] {
            [.., (XmlScope::DataSet, ..), (scope, _, false)] => {
                *scope = XmlScope::Group;
                self.rows.make_group();
                true
            }
            _ => false,
        }
    }

    /// Starts an element whose text is the value of a component.
    fn start_text(&mut self, level: RowLevel, component: &[u8]) -> XmlScope {
        component.clone_into(&mut self.id);
        self.value.clear();
        XmlScope::Text(level)
    }

    fn start_cross_sectional(&mut self, tag: &Tag<'_>) -> Parsing<XmlScope> {
        if let Some((.., has_rows)) = self.open.last_mut() {
            *has_rows = true;
        }
        let mut set = |name: &[u8], value: &[u8]| {
            let level = RowLevel::Observation;
            self.rows.set(level, name, value, tag.offset).map(drop)
        };
        if tag.name != PRIMARY_MEASURE.as_bytes() {
            set(MEASURE_DIMENSION, tag.name)?;
        }
        tag.for_each_attribute(|name, value| match name {
            b"value" => set(PRIMARY_MEASURE.as_bytes(), value),
            _ if name.contains(&b':') || name == b"xmlns" => Ok(()),
            _ => set(name, value),
        })?;
        Ok(XmlScope::Observation)
    }

    /// Takes the key family that a data set names. The header may have named it with its agency.
    pub(super) fn end_key_family(&mut self, offset: u64) -> Parsing<()> {
        let id = String::from_utf8_lossy(self.value.trim_ascii());
        if self.usage.reference.rsplit(':').next() == Some(&id) {
            return Ok(());
        }
        self.rows.replace_reference(&id, offset)
    }
}
