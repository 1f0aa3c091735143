//! A data structure definition, and the VTL types of its components.

use std::collections::HashSet;

use vtl_model::{ComponentDetails, MAX_COMPONENTS, Role, ScalarType, Sentinel, ValueFormat};

use super::constraints::days_between;
use crate::reference::Reference;
use crate::tree::Element;
use crate::{PRIMARY_MEASURE, TIME_DIMENSION, YEAR_START_DAY};

#[derive(Debug)]
pub(super) struct DataStructure {
    /// The file that has it.
    pub source: String,
    /// Dimensions, then measures, then attributes.
    pub members: Vec<DsdComponent>,
    metadata_attributes: Vec<String>,
}

#[derive(Debug)]
pub(super) struct DsdComponent {
    pub id: String,
    pub kind: ComponentKind,
    pub concept: Option<Reference>,
    pub representation: Representation,
    pub is_mandatory: bool,
    /// The dimensions that an attribute varies with; `None` for all.
    pub attachment: Option<Vec<String>>,
    /// The id and the dimensions of the group for which an attribute is reported.
    group: Option<(String, Vec<String>)>,
    is_year_start_day: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ComponentKind {
    Dimension,
    MeasureDimension,
    TimeDimension,
    PrimaryMeasure,
    Measure,
    Attribute,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Representation {
    pub codelist: Option<Reference>,
    pub data_type: Option<ScalarType>,
    pub is_multi_valued: bool,
    /// The text type and the facets.
    pub format: ValueFormat,
    pub sentinels: Vec<Sentinel>,
    /// The value is a Date that may also be a year or a month.
    pub is_loose_date: bool,
}

impl DataStructure {
    /// The error completes a sentence about the definition.
    pub fn read(source: &str, components: &Element) -> Result<Self, String> {
        let lists = ["DimensionList", "MeasureList", "AttributeList"]
            .into_iter()
            .flat_map(|list| components.all(list));
        let mut members = Vec::new();
        for node in lists.flat_map(|list| &list.children) {
            if members.len() > MAX_COMPONENTS {
                break;
            }
            members.extend(DsdComponent::read(node, components)?);
        }
        if members.len() > MAX_COMPONENTS {
            return Err(format!("is past the limit of {MAX_COMPONENTS} components"));
        }
        let mut seen = HashSet::new();
        if let Some(repeated) = members.iter().find(|member| !seen.insert(&member.id)) {
            return Err(format!("has two components called {}", repeated.id));
        }
        if let [only] = &mut members
            .iter_mut()
            .filter(|member| member.role() == Role::Measure)
            .collect::<Vec<_>>()[..]
        {
            only.kind = ComponentKind::PrimaryMeasure;
        }
        let usages = components
            .all("AttributeList")
            .flat_map(|list| list.all("MetadataAttributeUsage"));
        let metadata_attributes = usages
            .filter_map(|usage| usage.get("MetadataAttributeReference"))
            .map(str::to_owned)
            .collect();
        Ok(Self {
            source: source.to_owned(),
            members,
            metadata_attributes,
        })
    }

    /// `representation` gives a member's own, or else its concept's.
    pub fn details(
        &self,
        representation: impl Fn(&DsdComponent) -> Representation,
    ) -> ComponentDetails {
        let mut details = ComponentDetails {
            metadata_attributes: self.metadata_attributes.clone(),
            ..ComponentDetails::default()
        };
        for member in &self.members {
            let representation = representation(member);
            if let Some(dimensions) = &member.attachment {
                details
                    .attachments
                    .insert(member.id.clone(), dimensions.clone());
            }
            if representation.is_multi_valued && representation.codelist.is_some() {
                details.multi_coded.push(member.id.clone());
            }
            if representation.is_loose_date && member.data_type(&representation) == ScalarType::Date
            {
                details.loose_dates.push(member.id.clone());
            }
            if member.kind == ComponentKind::Measure
                && representation.data_type.is_none()
                && member.data_type(&representation) == ScalarType::Number
            {
                details.untyped_measures.push(member.id.clone());
            }
            if !representation.sentinels.is_empty() {
                details
                    .sentinels
                    .insert(member.id.clone(), representation.sentinels);
            }
            if let Some(group) = &member.group {
                details.groups.insert(member.id.clone(), group.clone());
            }
            if member.is_year_start_day {
                details.year_start_day = Some(member.id.clone());
            }
        }
        details
    }

    pub fn has_components_of(&self, other: &Self) -> bool {
        fn outline(definition: &DataStructure) -> HashSet<(&str, Role)> {
            definition
                .members
                .iter()
                .map(|member| (member.id.as_str(), member.role()))
                .collect()
        }
        outline(self) == outline(other)
    }
}

impl DsdComponent {
    fn read(node: &Element, components: &Element) -> Result<Option<Self>, String> {
        let concept = node.child("ConceptIdentity").and_then(Element::reference);
        let (kind, fixed_id) = match node.name.to_ascii_lowercase().as_str() {
            "dimension" => (ComponentKind::Dimension, None),
            "measuredimension" => (ComponentKind::MeasureDimension, None),
            "timedimension" => (ComponentKind::TimeDimension, Some(TIME_DIMENSION)),
            "primarymeasure" => (ComponentKind::PrimaryMeasure, Some(PRIMARY_MEASURE)),
            "measure" => (ComponentKind::Measure, None),
            "attribute" => (ComponentKind::Attribute, None),
            "reportingyearstartday" => (ComponentKind::Attribute, Some(YEAR_START_DAY)),
            _ => return Ok(None),
        };
        let of_concept = concept
            .as_ref()
            .map(|concept| concept.item.as_deref().unwrap_or(&concept.id));
        let id = node.get("id").or(fixed_id).or(of_concept);
        let id = id
            .ok_or_else(|| format!("has a {} with neither an id nor a concept", node.name))?
            .to_owned();
        // SDMX 3 has a role where 2.1 had a kind of dimension.
        let has_role = |wanted: &str| {
            id == wanted
                || node
                    .all("ConceptRole")
                    .filter_map(|role| role.reference()?.item)
                    .any(|role| role == wanted)
        };
        let kind = match kind {
            ComponentKind::Dimension if id == TIME_DIMENSION => ComponentKind::TimeDimension,
            ComponentKind::Dimension if has_role("MEASURE") || has_role("MEASURE_DIMENSION") => {
                ComponentKind::MeasureDimension
            }
            ComponentKind::Measure if id == PRIMARY_MEASURE => ComponentKind::PrimaryMeasure,
            kind => kind,
        };
        let status = node.get("assignmentStatus").or_else(|| node.get("usage"));
        Ok(Some(Self {
            is_mandatory: kind == ComponentKind::Attribute
                && status.is_some_and(|status| status.eq_ignore_ascii_case("mandatory")),
            representation: node
                .child("LocalRepresentation")
                .map(Representation::read)
                .unwrap_or_default(),
            attachment: node
                .child("AttributeRelationship")
                .and_then(|relationship| attachment(relationship, components)),
            group: node
                .child("AttributeRelationship")
                .and_then(|relationship| {
                    let named = relationship.child("Group");
                    group(named.or(relationship.child("AttachmentGroup"))?, components)
                }),
            is_year_start_day: kind == ComponentKind::Attribute
                && (has_role(YEAR_START_DAY) || of_concept == Some(YEAR_START_DAY)),
            id,
            kind,
            concept,
        }))
    }

    pub fn role(&self) -> Role {
        match self.kind {
            ComponentKind::Dimension
            | ComponentKind::MeasureDimension
            | ComponentKind::TimeDimension => Role::Identifier,
            ComponentKind::PrimaryMeasure | ComponentKind::Measure => Role::Measure,
            ComponentKind::Attribute => Role::Attribute,
        }
    }

    /// Agencies declare periods as any time, and observations as text, as integers or not at all. So the time dimension
    /// is always a TimePeriod, and the primary measure a Number unless it is coded.
    pub fn data_type(&self, representation: &Representation) -> ScalarType {
        match self.kind {
            ComponentKind::TimeDimension => ScalarType::TimePeriod,
            _ if representation.codelist.is_some() || representation.is_multi_valued => {
                ScalarType::String
            }
            ComponentKind::PrimaryMeasure => ScalarType::Number,
            ComponentKind::Measure => representation.data_type.unwrap_or(ScalarType::Number),
            _ => representation.data_type.unwrap_or(ScalarType::String),
        }
    }
}

fn attachment(relationship: &Element, components: &Element) -> Option<Vec<String>> {
    if relationship
        .child("PrimaryMeasure")
        .or_else(|| relationship.child("Observation"))
        .is_some()
    {
        return None;
    }
    if relationship
        .child("None")
        .or_else(|| relationship.child("Dataflow"))
        .is_some()
    {
        return Some(Vec::new());
    }
    if let Some(named) = relationship.child("Group") {
        return group(named, components).map(|(_, dimensions)| dimensions);
    }
    local_ids(relationship.all("Dimension"))
}

/// The id and the dimensions of the group that an element names. A group that a constraint defines lists no
/// dimensions, so its attributes may vary with any.
fn group(named: &Element, components: &Element) -> Option<(String, Vec<String>)> {
    let id = named.reference()?.id;
    let group = components
        .all("Group")
        .find(|group| group.get("id") == Some(&id))?;
    Some((id, local_ids(group.all("GroupDimension"))?))
}

/// The dimensions that some elements name, if there is one.
fn local_ids<'a>(nodes: impl Iterator<Item = &'a Element>) -> Option<Vec<String>> {
    let id = |node: &Element| {
        node.child("DimensionReference")
            .unwrap_or(node)
            .reference()
            .map(|found| found.id)
    };
    let ids: Vec<String> = nodes.map(id).collect::<Option<_>>()?;
    (!ids.is_empty()).then_some(ids)
}

impl Representation {
    pub fn read(node: &Element) -> Self {
        let format = node.child("TextFormat").or_else(|| node.child("format"));
        let text_type = format.map(|format| {
            format
                .get("textType")
                .or_else(|| format.get("dataType"))
                .unwrap_or_default()
        });
        Self {
            codelist: node.child("Enumeration").and_then(Element::reference),
            data_type: text_type.map(vtl_type),
            format: format.map(value_format).unwrap_or_default(),
            is_multi_valued: node
                .get("maxOccurs")
                .is_some_and(|most| !matches!(most, "0" | "1")),
            sentinels: format.map(Element::sentinels).unwrap_or_default(),
            is_loose_date: matches!(text_type, Some("BasicTimePeriod" | "GregorianTimePeriod")),
        }
    }
}

fn value_format(node: &Element) -> ValueFormat {
    let text = |name| node.get(name).map(str::to_owned);
    ValueFormat {
        text_type: text("textType").or_else(|| text("dataType")),
        min_length: node.get("minLength").and_then(|length| length.parse().ok()),
        max_length: node.get("maxLength").and_then(|length| length.parse().ok()),
        min_value: text("minValue"),
        max_value: text("maxValue"),
        decimals: node.get("decimals").and_then(|count| count.parse().ok()),
        pattern: text("pattern"),
        times: days_between(node, "startTime", "endTime"),
        ..ValueFormat::default()
    }
}

fn vtl_type(text_type: &str) -> ScalarType {
    match text_type {
        "BigInteger" | "Integer" | "Long" | "Short" | "Count" => ScalarType::Integer,
        "Decimal"
        | "Float"
        | "Double"
        | "InclusiveValueRange"
        | "ExclusiveValueRange"
        | "Incremental" => ScalarType::Number,
        "Boolean" => ScalarType::Boolean,
        "Duration" => ScalarType::Duration,
        "ObservationalTimePeriod" | "StandardTimePeriod" | "TimeRange" | "ReportingTrimester" => {
            ScalarType::Time
        }
        "BasicTimePeriod" | "DateTime" | "GregorianTimePeriod" | "GregorianDay" => ScalarType::Date,
        // The standard makes these dates, but `2020` and `2020-01` name no day.
        "GregorianYear" | "GregorianYearMonth" => ScalarType::TimePeriod,
        other if other.starts_with("Reporting") => ScalarType::TimePeriod,
        _ => ScalarType::String,
    }
}
