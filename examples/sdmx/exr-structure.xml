<?xml version="1.0" encoding="UTF-8"?>
<m:Structure xmlns:m="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/message"
    xmlns:s="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/structure"
    xmlns:c="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/common">
  <m:Header>
    <m:ID>EXR_STRUCTURE</m:ID><m:Test>true</m:Test><m:Prepared>2025-01-15T09:00:00</m:Prepared><m:Sender id="EXAMPLE"/>
  </m:Header>
  <m:Structures>
    <s:Dataflows>
      <s:Dataflow id="EXR" agencyID="EXAMPLE" version="1.0">
        <c:Name xml:lang="en">External reserves by currency</c:Name>
        <s:Structure><Ref id="DSD_EXR" agencyID="EXAMPLE" version="1.0" package="datastructure" class="DataStructure"/></s:Structure>
      </s:Dataflow>
    </s:Dataflows>
    <s:Codelists>
      <s:Codelist id="CL_AREA" agencyID="EXAMPLE" version="1.0">
        <c:Name xml:lang="en">Reporting country</c:Name>
        <s:Code id="XA"><c:Name xml:lang="en">Arvenia</c:Name></s:Code>
        <s:Code id="XB"><c:Name xml:lang="en">Borduna</c:Name></s:Code>
        <s:Code id="XC"><c:Name xml:lang="en">Calmora</c:Name></s:Code>
      </s:Codelist>
      <s:Codelist id="CL_CURRENCY" agencyID="EXAMPLE" version="1.0">
        <c:Name xml:lang="en">Currency</c:Name>
        <s:Code id="_T"><c:Name xml:lang="en">All currencies</c:Name></s:Code>
        <s:Code id="USD"><c:Name xml:lang="en">US dollar</c:Name></s:Code>
        <s:Code id="GBP"><c:Name xml:lang="en">Pound sterling</c:Name></s:Code>
        <s:Code id="JPY"><c:Name xml:lang="en">Japanese yen</c:Name></s:Code>
        <s:Code id="XAU"><c:Name xml:lang="en">Gold</c:Name></s:Code>
        <s:Code id="_O"><c:Name xml:lang="en">Other currencies</c:Name></s:Code>
      </s:Codelist>
      <s:Codelist id="CL_OBS_STATUS" agencyID="EXAMPLE" version="1.0">
        <c:Name xml:lang="en">Observation status</c:Name>
        <s:Code id="A"><c:Name xml:lang="en">Normal value</c:Name></s:Code>
        <s:Code id="E"><c:Name xml:lang="en">Estimated value</c:Name></s:Code>
        <s:Code id="M"><c:Name xml:lang="en">Missing value</c:Name></s:Code>
      </s:Codelist>
    </s:Codelists>
    <s:Concepts>
      <s:ConceptScheme id="CONCEPTS" agencyID="EXAMPLE" version="1.0">
        <c:Name xml:lang="en">Concepts</c:Name>
        <s:Concept id="REF_AREA"><c:Name xml:lang="en">Reporting country</c:Name></s:Concept>
        <s:Concept id="CURRENCY"><c:Name xml:lang="en">Currency</c:Name></s:Concept>
        <s:Concept id="TIME_PERIOD"><c:Name xml:lang="en">Time period</c:Name></s:Concept>
        <s:Concept id="OBS_VALUE"><c:Name xml:lang="en">Observation value</c:Name></s:Concept>
        <s:Concept id="OBS_STATUS"><c:Name xml:lang="en">Observation status</c:Name></s:Concept>
        <s:Concept id="COMMENT_OBS"><c:Name xml:lang="en">Comment</c:Name></s:Concept>
      </s:ConceptScheme>
    </s:Concepts>
    <s:DataStructures>
      <s:DataStructure id="DSD_EXR" agencyID="EXAMPLE" version="1.0">
        <c:Name xml:lang="en">External reserves</c:Name>
        <s:DataStructureComponents>
          <s:DimensionList id="DimensionDescriptor">
            <s:Dimension id="REF_AREA" position="1">
              <s:ConceptIdentity><Ref id="REF_AREA" maintainableParentID="CONCEPTS" maintainableParentVersion="1.0" agencyID="EXAMPLE" package="conceptscheme" class="Concept"/></s:ConceptIdentity>
              <s:LocalRepresentation><s:Enumeration><Ref id="CL_AREA" agencyID="EXAMPLE" version="1.0" package="codelist" class="Codelist"/></s:Enumeration></s:LocalRepresentation>
            </s:Dimension>
            <s:Dimension id="CURRENCY" position="2">
              <s:ConceptIdentity><Ref id="CURRENCY" maintainableParentID="CONCEPTS" maintainableParentVersion="1.0" agencyID="EXAMPLE" package="conceptscheme" class="Concept"/></s:ConceptIdentity>
              <s:LocalRepresentation><s:Enumeration><Ref id="CL_CURRENCY" agencyID="EXAMPLE" version="1.0" package="codelist" class="Codelist"/></s:Enumeration></s:LocalRepresentation>
            </s:Dimension>
            <s:TimeDimension id="TIME_PERIOD" position="3">
              <s:ConceptIdentity><Ref id="TIME_PERIOD" maintainableParentID="CONCEPTS" maintainableParentVersion="1.0" agencyID="EXAMPLE" package="conceptscheme" class="Concept"/></s:ConceptIdentity>
              <s:LocalRepresentation><s:TextFormat textType="ObservationalTimePeriod"/></s:LocalRepresentation>
            </s:TimeDimension>
          </s:DimensionList>
          <s:AttributeList id="AttributeDescriptor">
            <s:Attribute id="OBS_STATUS" assignmentStatus="Mandatory">
              <s:ConceptIdentity><Ref id="OBS_STATUS" maintainableParentID="CONCEPTS" maintainableParentVersion="1.0" agencyID="EXAMPLE" package="conceptscheme" class="Concept"/></s:ConceptIdentity>
              <s:LocalRepresentation><s:Enumeration><Ref id="CL_OBS_STATUS" agencyID="EXAMPLE" version="1.0" package="codelist" class="Codelist"/></s:Enumeration></s:LocalRepresentation>
              <s:AttributeRelationship><s:PrimaryMeasure><Ref id="OBS_VALUE"/></s:PrimaryMeasure></s:AttributeRelationship>
            </s:Attribute>
            <s:Attribute id="COMMENT_OBS" assignmentStatus="Conditional">
              <s:ConceptIdentity><Ref id="COMMENT_OBS" maintainableParentID="CONCEPTS" maintainableParentVersion="1.0" agencyID="EXAMPLE" package="conceptscheme" class="Concept"/></s:ConceptIdentity>
              <s:LocalRepresentation><s:TextFormat textType="String"/></s:LocalRepresentation>
              <s:AttributeRelationship><s:PrimaryMeasure><Ref id="OBS_VALUE"/></s:PrimaryMeasure></s:AttributeRelationship>
            </s:Attribute>
          </s:AttributeList>
          <s:MeasureList id="MeasureDescriptor">
            <s:PrimaryMeasure id="OBS_VALUE">
              <s:ConceptIdentity><Ref id="OBS_VALUE" maintainableParentID="CONCEPTS" maintainableParentVersion="1.0" agencyID="EXAMPLE" package="conceptscheme" class="Concept"/></s:ConceptIdentity>
              <s:LocalRepresentation><s:TextFormat textType="Double"/></s:LocalRepresentation>
            </s:PrimaryMeasure>
          </s:MeasureList>
        </s:DataStructureComponents>
      </s:DataStructure>
    </s:DataStructures>
  </m:Structures>
</m:Structure>
