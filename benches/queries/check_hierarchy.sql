with sums as (
    select {HOLDER}, ISSUER_AREA, INSTRUMENT[:-2] as INSTRUMENT, TIME_PERIOD, sum(OBS_VALUE) as added, count(OBS_VALUE) as items
    from CLAIMS where INSTRUMENT <> 'F' group by all)
select {HOLDER}, ISSUER_AREA, INSTRUMENT, TIME_PERIOD, OBS_VALUE, OBS_VALUE - added as imbalance
from CLAIMS join sums using ({HOLDER}, ISSUER_AREA, INSTRUMENT, TIME_PERIOD)
where items = case INSTRUMENT when 'F' then 2 when 'F3' then 3 else 4 end and OBS_VALUE <> added
