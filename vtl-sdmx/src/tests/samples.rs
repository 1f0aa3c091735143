//! One small dataflow, `T:TRADE(1.0)`, and the same three observations in each format.

pub const OUTLINE: &str = "AREA!String/CL_AREA FLOW!String/CL_FLOW TIME_PERIOD!TimePeriod OBS_VALUE:Number \
                           STATUS@String/CL_STATUS TITLE@String MULT@Integer";

pub const ROWS: [&str; 3] = [
    "DE|IN|2020Q1|1.25|A|R&D: Köln|6",
    "DE|IN|2020Q2||M|R&D: Köln|6",
    "FR|OUT|2020Q1|-30|A||6",
];

pub const STRUCTURE_2_1: &str = r#"<?xml version="1.0"?>
<m:Structure xmlns:m="m" xmlns:s="s" xmlns:c="c"><m:Header><m:ID>1</m:ID></m:Header><m:Structures>
<s:Dataflows><s:Dataflow agencyID="T" id="TRADE" version="1.0">
  <s:Structure><Ref agencyID="T" id="DSD" version="2.0"/></s:Structure></s:Dataflow></s:Dataflows>
<s:Codelists>
  <s:Codelist agencyID="T" id="CL_AREA" version="1.0">
    <s:Code id="DE"><c:Name xml:lang="de">Deutschland</c:Name><c:Name xml:lang="en">Germany</c:Name></s:Code>
    <s:Code id="FR"><c:Name xml:lang="fr">La France</c:Name></s:Code></s:Codelist>
  <s:Codelist agencyID="T" id="CL_STATUS"><s:Code id="A"/><s:Code id="M"/></s:Codelist></s:Codelists>
<s:Concepts><s:ConceptScheme agencyID="T" id="CS" version="1.0">
  <s:Concept id="AREA"><s:CoreRepresentation>
    <s:Enumeration><Ref agencyID="T" id="CL_AREA" version="1.0"/></s:Enumeration></s:CoreRepresentation></s:Concept>
  <s:Concept id="MULT"><s:CoreRepresentation><s:TextFormat textType="Short"/></s:CoreRepresentation></s:Concept>
</s:ConceptScheme></s:Concepts>
<s:DataStructures><s:DataStructure agencyID="T" id="DSD" version="2.0"><s:DataStructureComponents>
  <s:DimensionList>
    <s:Dimension><s:ConceptIdentity>
      <Ref agencyID="T" maintainableParentID="CS" maintainableParentVersion="1.0" id="AREA"/></s:ConceptIdentity></s:Dimension>
    <s:MeasureDimension id="FLOW"><s:LocalRepresentation><s:Enumeration>
      <URN>urn:sdmx:org.sdmx.infomodel.codelist.Codelist=T:CL_FLOW(1.0)</URN></s:Enumeration></s:LocalRepresentation></s:MeasureDimension>
    <s:TimeDimension><s:LocalRepresentation><s:TextFormat textType="ObservationalTimePeriod"/></s:LocalRepresentation></s:TimeDimension>
  </s:DimensionList>
  <s:AttributeList>
    <s:Attribute id="STATUS" assignmentStatus="Mandatory">
      <s:LocalRepresentation><s:Enumeration><Ref agencyID="T" id="CL_STATUS"/></s:Enumeration></s:LocalRepresentation>
      <s:AttributeRelationship><s:PrimaryMeasure><Ref id="OBS_VALUE"/></s:PrimaryMeasure></s:AttributeRelationship></s:Attribute>
    <s:Attribute id="TITLE" assignmentStatus="Conditional">
      <s:AttributeRelationship><s:Dimension><Ref id="AREA"/></s:Dimension></s:AttributeRelationship></s:Attribute>
    <s:Attribute id="MULT"><s:ConceptIdentity><Ref agencyID="T" maintainableParentID="CS" id="MULT"/></s:ConceptIdentity>
      <s:AttributeRelationship><s:None/></s:AttributeRelationship></s:Attribute>
  </s:AttributeList>
  <s:MeasureList><s:PrimaryMeasure><s:LocalRepresentation><s:TextFormat textType="String"/></s:LocalRepresentation>
    </s:PrimaryMeasure></s:MeasureList>
</s:DataStructureComponents></s:DataStructure></s:DataStructures></m:Structures></m:Structure>"#;

/// The codelist that the other message lacks.
pub const FLOWS_3_0: &str = r#"<Structure><Structures><Codelists>
<Codelist agencyID="T" id="CL_FLOW" version="1.0"><Code id="IN"/><Code id="OUT"/></Codelist>
</Codelists></Structures></Structure>"#;

pub const STRUCTURE_JSON: &str = r#"{"meta": {}, "data": {
"dataflows": [{"id": "TRADE", "agencyID": "T", "version": "1.0", "structure": "urn:x.DataStructure=T:DSD(2.0+.0)"}],
"codelists": [
  {"id": "CL_AREA", "agencyID": "T", "codes": [{"id": "DE", "name": "Germany"}, {"id": "FR", "names": {"fr": "La France"}}]},
  {"id": "CL_STATUS", "agencyID": "T", "codes": [{"id": "A"}, {"id": "M"}]}],
"dataStructures": [{"id": "DSD", "agencyID": "T", "version": "2.0", "dataStructureComponents": {
  "attributeList": {"attributes": [
    {"id": "STATUS", "usage": "mandatory", "attributeRelationship": {"observation": {}},
     "localRepresentation": {"enumeration": "urn:x.Codelist=T:CL_STATUS(1.0)"}},
    {"id": "TITLE", "attributeRelationship": {"group": "G"}},
    {"id": "MULT", "attributeRelationship": {"dataflow": {}}, "localRepresentation": {"format": {"dataType": "Integer"}}}]},
  "groups": [{"id": "G", "groupDimensions": ["AREA"]}],
  "dimensionList": {"dimensions": [
    {"id": "AREA", "localRepresentation": {"enumeration": "urn:x.Codelist=T:CL_AREA(1.0)"}},
    {"id": "FLOW", "conceptRoles": ["urn:x.Concept=SDMX:SDMX_CONCEPT_ROLES(1.0).MEASURE"],
     "localRepresentation": {"enumeration": "urn:x.Codelist=T:CL_FLOW(1.0)"}}],
    "timeDimension": {"id": "TIME_PERIOD"}},
  "measureList": {"measures": [{"id": "OBS_VALUE"}]}}}]}}"#;

/// The dataflow `T:DS(1.0)`, with the dimensions AREA, SEX and TIME_PERIOD. `flow` goes inside the dataflow, `attributes`
/// in the list of attributes, and `measure` inside OBS_VALUE.
pub fn definition(flow: &str, attributes: &str, measure: &str) -> String {
    format!(
        "<Structure><Structures><Dataflows><Dataflow agencyID='T' id='DS'><Structure>T:DSD(1.0)</Structure>{flow}</Dataflow>\
         </Dataflows><DataStructures><DataStructure agencyID='T' id='DSD'><DataStructureComponents><DimensionList>\
         <Dimension id='AREA'/><Dimension id='SEX'/><TimeDimension/></DimensionList><AttributeList>{attributes}</AttributeList>\
         <MeasureList><Measure id='OBS_VALUE'>{measure}</Measure></MeasureList></DataStructureComponents></DataStructure>\
         </DataStructures></Structures></Structure>"
    )
}

/// SDMX-CSV of `T:DS(1.0)`. The header and the rows go on after the key, and the rows start with an action.
pub fn csv(header: &str, rows: &[&str]) -> String {
    let rows: String = rows
        .iter()
        .map(|row| format!("dataflow,T:DS(1.0),{row}\n"))
        .collect();
    format!("STRUCTURE[;],STRUCTURE_ID,ACTION,AREA,SEX,TIME_PERIOD,{header}\n{rows}")
}

/// A structure-specific message with these data sets, which start on line 2.
pub fn specific(data_sets: &str) -> String {
    let usage = "<c:StructureUsage>urn:sdmx:org.sdmx.infomodel.datastructure.Dataflow=T:TRADE(1.0)</c:StructureUsage>";
    let header =
        format!(r#"<m:Header><m:Structure structureID="S">{usage}</m:Structure></m:Header>"#);
    format!(
        "<m:StructureSpecificData xmlns:m=\"m\">{header}\n{data_sets}</m:StructureSpecificData>"
    )
}

/// The group comes after its series.
pub const SERIES: &str = r#"<m:DataSet ss:structureRef="S" action="Replace" MULT="6">
<Series AREA="DE" FLOW="IN"><c:Annotations><c:Annotation><Obs/></c:Annotation></c:Annotations>
  <Obs TIME_PERIOD="2020-Q1" OBS_VALUE="1.250" STATUS="A"/><Obs STATUS='M' TIME_PERIOD='2020-Q2' OBS_VALUE='NaN'></Obs></Series>
<Series FLOW="OUT" AREA="FR"><Obs TIME_PERIOD="2020-Q1" OBS_VALUE="-3E1"><Comp id="STATUS"><Value>A</Value></Comp></Obs></Series>
<Group xsi:type="n:G" AREA="DE" TITLE="R&amp;D: K&#246;ln"/></m:DataSet>"#;

pub const FLAT: &str = r#"<m:DataSet><Atts MULT="6"/>
<Atts AREA="DE"><Comp id="TITLE"><Value><Text xml:lang="fr">Non</Text><Text xml:lang="en">R&amp;D<![CDATA[: Köln]]></Text></Value></Comp></Atts>
<Obs AREA="DE" FLOW="IN" TIME_PERIOD="2020-Q1" OBS_VALUE="1.25" STATUS="A"/>
<Obs AREA="DE" FLOW="IN" TIME_PERIOD="2020-Q2" STATUS="M"/>
<Obs AREA="FR" FLOW="OUT" TIME_PERIOD="2020-Q1" OBS_VALUE="-30" STATUS="A"/></m:DataSet>"#;

/// A cross-section, with the area at the level of observations.
pub const GENERIC: &str = r#"<m:GenericData xmlns:g="g"><m:Header><m:Structure structureID="S" dimensionAtObservation="AREA">
<c:Structure><Ref agencyID="T" id="DSD" version="2.0"/></c:Structure></m:Structure></m:Header>
<m:DataSet structureRef="S"><g:Attributes><g:Value id="MULT" value="6"/></g:Attributes>
<g:Group type="G"><g:GroupKey><g:Value id="AREA" value="DE"/></g:GroupKey>
  <g:Attributes><g:Value id="TITLE" value="R&amp;D: Köln"/></g:Attributes></g:Group>
<g:Series><g:SeriesKey><g:Value id="FLOW" value="IN"/><g:Value id="TIME_PERIOD" value="2020-Q1"/></g:SeriesKey>
  <g:Obs><g:ObsDimension value="DE"/><g:ObsValue value="1.25"/><g:Attributes><g:Value id="STATUS" value="A"/></g:Attributes></g:Obs></g:Series>
<g:Series><g:SeriesKey><g:Value id="FLOW" value="IN"/><g:Value id="TIME_PERIOD" value="2020-Q2"/></g:SeriesKey>
  <g:Obs><g:ObsDimension value="DE"/><g:Attributes><g:Value value="M" id="STATUS"/></g:Attributes></g:Obs></g:Series>
<g:Obs><g:ObsKey><g:Value id="AREA" value="FR"/><g:Value id="FLOW" value="OUT"/><g:Value id="TIME_PERIOD" value="2020-Q1"/></g:ObsKey>
  <g:ObsValue value="-30"/><g:Attributes><g:Value id="STATUS" value="A"/></g:Attributes></g:Obs>
</m:DataSet></m:GenericData>"#;

pub const JSON: &str = r#"{"data": {"dataSets": [{"attributes": [6], "dimensionGroupAttributes": {":0:": [{"fr": "Non", "en": "R&D: K\u00f6ln"}]},
"series": {"0:0": {"observations": {"0": [1.25], "1": [null, 1, 0]}}, "1:1": {"observations": {"0": ["-30", null]}}}}],
"structures": [{"links": [{"urn": "urn:x.Dataflow=T:TRADE(1.0)"}],
  "dimensions": {
    "series": [{"id": "FLOW", "keyPosition": 1, "values": [{"id": "IN"}, {"id": "OUT"}]},
               {"id": "AREA", "keyPosition": 0, "values": [{"id": "DE", "name": "Germany"}, {"id": "FR"}]}],
    "observation": [{"id": "TIME_PERIOD", "keyPosition": 2, "values": [{"value": "2020-Q1"}, {"value": "2020-Q2"}]}]},
  "attributes": {"dataSet": [{"id": "MULT"}], "dimensionGroup": [{"id": "TITLE"}],
    "observation": [{"id": "STATUS", "default": "A", "values": [null, {"id": "M"}]}]}}]}, "errors": []}"#;

pub const CSV_1: &str = "DATAFLOW,AREA,FLOW,TIME_PERIOD,OBS_VALUE,STATUS,TITLE,MULT\r
T:TRADE(1.0),DE,IN,2020-Q1,1.25,A,R&D: Köln,6\r
T:TRADE(1.0),DE,IN,2020-Q2,,M,\"R&D: Köln\",6\r
T:TRADE(1.0),FR,OUT,2020-Q1,-30,A,,6\r\n";

pub const CSV_LABELS: &str =
    "\u{feff}STRUCTURE[|];STRUCTURE_ID;ACTION;OBS_KEY;AREA: Area;FLOW: Flow;TIME_PERIOD: Time;\
OBS_VALUE: Value;STATUS: Status;TITLE: Title;MULT: Multiplier
dataflow;T:TRADE(1.0): Trade;M;;~;~;~;;;;6
dataflow;T:TRADE(1.0): Trade;M;DE.IN.2020-Q1;DE: Germany;IN: In: all | net;2020-Q1: Q1;1,250;A: Normal;;
dataflow;T:TRADE(1.0): Trade;M;DE.IN.2020-Q2;DE: Germany;IN: In: all | net;2020-Q2: Q2;NaN;M: Missing;;
dataflow;T:TRADE(1.0): Trade;M;FR.OUT.2020-Q1;FR: France;OUT: Out;2020-Q1: Q1;-30;A: Normal;#N/A;
dataflow;T:TRADE(1.0): Trade;M;;DE: Germany;;;;;R&D: Köln;";

pub const CSV_NAMES: &str =
    "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,AREA,Area,FLOW,FLOW,TIME_PERIOD,Time,OBS_VALUE,Value: net,\
STATUS,Status,TITLE,Title,MULT,Multiplier
datastructure,T:DSD(2.0),Trade,DE,Germany,IN,In,2020-Q1,,1.25,,A,Normal,R&D: Köln,,6,
datastructure,T:DSD(2.0),Trade,DE,Germany,IN,In,2020-Q2,,,,M,Missing,R&D: Köln,,6,
datastructure,T:DSD(2.0),Trade,FR,France,OUT,Out,2020-Q1,,-30,,A,Normal,,,6,
";

pub fn all_data() -> Vec<String> {
    [
        &specific(SERIES),
        &specific(FLAT),
        GENERIC,
        JSON,
        CSV_1,
        CSV_LABELS,
        CSV_NAMES,
    ]
    .map(str::to_owned)
    .into()
}

/// A scheme with these mappings and transformations, and with the other artefacts.
pub fn scheme(mappings: &str, transformations: &[(&str, &str)], others: &str) -> String {
    let transformation = |(index, (result, expression)): (usize, &(&str, &str))| {
        let body = format!("<Expression>{expression}</Expression><Result>{result}</Result>");
        format!("\n<Transformation id=\"T{index}\" isPersistent=\"true\">{body}</Transformation>")
    };
    let transformations: String = transformations
        .iter()
        .enumerate()
        .map(transformation)
        .collect();
    format!(
        "<Structure><Structures><TransformationSchemes><TransformationScheme agencyID=\"T\" id=\"TS\">{transformations}\n\
         </TransformationScheme></TransformationSchemes><VtlMappingSchemes><VtlMappingScheme agencyID=\"T\" id=\"MS\">\
         {mappings}</VtlMappingScheme></VtlMappingSchemes>{others}</Structures></Structure>"
    )
}

pub fn mapping(alias: &str, dataflow: &str, inside: &str) -> String {
    format!(
        "<VtlMapping id=\"M\" alias=\"{alias}\"><Dataflow>urn:x.Dataflow={dataflow}</Dataflow>{inside}</VtlMapping>"
    )
}
