<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="vtl validate" tests="{{ tests }}" failures="{{ failures }}" errors="{{ errors|length }}" skipped="{{ skipped }}">
  {% if errors %}
  <testsuite name="run" tests="{{ errors|length }}" failures="0" errors="{{ errors|length }}" skipped="0">
    {% for error in errors %}
    <testcase classname="run" name="error {{ loop.index }}">
      <error type="{{ error.code }}" message="{{ error.message }}">{{ error.notes|join("\n") }}</error>
    </testcase>
    {% endfor %}
  </testsuite>
  {% endif %}
  {% for suite in suites %}
  <testsuite name="{{ suite.name }}" tests="{{ suite.cases|length }}" failures="{{ suite.failures }}" errors="0" skipped="{{ suite.skipped }}">
    {% for case in suite.cases %}
    <testcase classname="{{ suite.name }}" name="{{ case.name }}">
      {% if case.is_failed %}
      <failure message="{{ case.message }}">{{ case.lines|join("\n") }}</failure>
      {% elif case.is_skipped %}
      <skipped message="it applied to no point"/>
      {% else %}
      <system-out>{{ case.message }}</system-out>
      {% endif %}
    </testcase>
    {% endfor %}
  </testsuite>
  {% endfor %}
</testsuites>
