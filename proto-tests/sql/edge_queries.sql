-- Edge cases of each area of SQL, for test_sql_against_postgres.py. A line that changes the session
-- starts with SET, CREATE or SELECT set_config. One that ends in an ORDER BY must order its rows completely.

-- Settings
SET datestyle = 'ISO, DMY'; SELECT date '03/04/2024', '3.4.24 10:00'::timestamp, '{03/04/2024}'::date[], ('03/04/' || y)::date FROM (VALUES (2024)) v (y);
SET datestyle = ymd; SELECT date '03/04/05', date '24-Jan-08', date '2024-04-03', date '08 Jan 2024';
SELECT date '03/04/2024', date '1/2/69', date '1/2/70', date '990108', date '1999.008', date 'J2451187', date 'January 8, 99 BC';
SET datestyle = 'SQL, DMY'; SET timezone = 'Europe/Oslo'; SELECT date '2024-04-03', timestamp '2024-04-03 01:02:03.5', timestamptz '2024-04-03 01:02', ARRAY[date '0044-03-15 BC'], (date '2024-04-03', 1)::text;
SET datestyle = 'Postgres'; SET timezone = 'Asia/Dubai'; SELECT date '2024-04-03', timestamp '2024-04-03 01:02:03.5', timestamptz '0044-03-15 01:02 BC', timestamptz '2024-04-03 01:02', 'on ' || date '2024-04-03';
SET datestyle = 'Postgres, European'; SET timezone = -3.5; SELECT date '2024-04-03', timestamptz '2024-04-03 01:02', current_setting('timezone');
SET datestyle = German; SELECT date '2024-04-03', timestamptz '2024-04-03 01:02', current_setting('datestyle'), date '03.04.2024';
SET datestyle = German; SET intervalstyle = iso_8601; SELECT to_json(date '2024-04-03'), to_jsonb(timestamptz '2024-04-03 01:02'), json_build_object(date '2024-04-03', interval '1 day', true, 1), to_char(date '2024-04-03', 'YYYY-MM-DD');
SET datestyle = 'ISO, SQL';
SET datestyle = 'SQL'; SET datestyle = 'DMY'; SHOW datestyle;
SELECT set_config('datestyle', 'dmy', false), current_setting('datestyle');
SET datestyle = dmy; SELECT set_config('datestyle', NULL, false);
SET app.tenant = 'acme'; SELECT current_setting('app.tenant'), current_setting('app.tenant', true), current_setting('app.other', true);
SET intervalstyle = sql_standard; SELECT interval '-1 2:03:04', interval '-1-2', interval '1-2 3 4:05:06.5', interval '-1 day +2 hours', interval '0', interval '5 min', interval '-1 year 2 mons';
SET intervalstyle = iso_8601; SELECT interval '1 year 2 mons -3 days 4:05:06.7', interval '0', interval '-0.5 s', interval '30 days', ARRAY[interval '1 hour']::text;
SET intervalstyle = postgres_verbose; SELECT interval '-1 year 2 mons -3 days 4:05:06.7', interval '0', interval '-1 s', interval '1 day -1 hour', interval '-0.5 s';
SET extra_float_digits = 0; SELECT (0.1::float8 + 0.2)::text, (1 / 3::float4)::float4::text, 1e15::float8::text, 123456789012345::float8::text, 1e-5::float8::text, ARRAY[pi()]::text, to_json(pi()), 'NaN'::float8::text;
SET extra_float_digits = -12; SELECT pi()::text, 1234.5::float8::text, 999.9::float8::text, pi()::float4::text, 0::float8::text, pi()::numeric;
SET bytea_output = escape; SELECT '\x00615c7fff27'::bytea, ARRAY['\x5c'::bytea], '\x6100'::bytea::text, to_json('\x6100'::bytea);
SET array_nulls = off; SELECT '{NULL,null,a}'::text[], ('{NULL}'::text[])[1] IS NULL;
SET transform_null_equals = on; SELECT count(*) FILTER (WHERE city = NULL), count(*) FILTER (WHERE NULL = city), count(*) FILTER (WHERE city <> NULL), count(*) FILTER (WHERE city IN (NULL)), NULL = NULL FROM customer;
SET search_path = ''; SELECT count(*) FROM customer;
SET search_path = ''; SELECT current_schema(), current_schemas(true), current_setting('search_path'), 'public.customer'::regclass, to_regclass('customer'), count(*) FROM public.customer;
SET search_path = elsewhere; INSERT INTO customer (id) VALUES (0);
SET search_path = elsewhere, information_schema, public; SELECT current_schema(), current_schemas(false), count(*) FROM tables WHERE table_name = 'customer';
SET search_path = "$user", public; SHOW search_path;
SET search_path = public, pg_temp; CREATE TEMP TABLE product (n int); SELECT count(*) FROM product;
SET timezone = 'CET'; SELECT timestamptz '2024-07-01 12:00', timestamptz '2024-07-01 12:00 CET';
SET timezone = 'CET-1CEST,M3.5.0,M10.5.0/3'; SELECT t, to_char(t, 'TZ') FROM generate_series(timestamptz '2024-03-31 00:00Z', '2024-10-27 02:00Z', '5040 hours 30 min') t;
SET timezone = 'aaa3bbb'; SELECT timestamptz '2024-07-01 12:00', timestamptz '2024-01-01 12:00', to_char(timestamptz '2024-07-01 12:00', 'TZ'), current_setting('timezone');
SET timezone = 'NZST-12NZDT,M9.5.0,M4.1.0/3'; SELECT timestamptz '2024-07-01 12:00', timestamptz '2024-01-01 12:00', timestamptz '2024-04-07 02:30', timestamptz '2024-09-29 02:30';
SET timezone = '+05:30'; SELECT timestamptz '2024-07-01 12:00Z', to_char(now(), 'TZ OF');
SET timezone = '+0530';
SET timezone = 'PST';

-- Zones
SELECT timestamptz '2024-07-01 12:00 CET', timestamptz '2024-01-01 12:00 CEST', timestamptz '2024-07-01 12:00 EET', timestamptz '2024-07-01 12:00 wet', timestamptz '2024-07-01 12:00 MET', timestamptz '2024-07-01 12:00 PST', timestamptz '2024-07-01 12:00 IST';
SELECT timestamptz '2005-07-01 12:00 MSK', timestamptz '2012-07-01 12:00 MSK', timestamptz '2020-07-01 12:00 MSK', timestamptz '2024-07-01 12:00 SGT';
SELECT timestamptz '2024-07-01 12:00 UTC+3', timestamptz '2024-07-01 12:00 GMT-3:30', timestamptz '2024-07-01 12:00 +3', timestamptz '2024-07-01 12:00 EST5EDT', timestamptz '2024-07-01 12:00 Etc/GMT+3', timestamptz '2024-07-01 12:00 abc3def', timestamptz '2024-07-01 12:00 Japan';
SELECT t AT TIME ZONE 'CET', t AT TIME ZONE 'pdt', t AT TIME ZONE '+3', t AT TIME ZONE '-03:30', t AT TIME ZONE 'UTC+3', t AT TIME ZONE '3', t::timestamp AT TIME ZONE 'EET', date_trunc('day', t, 'CET') FROM (VALUES (timestamptz '2024-07-01 12:00Z')) v (t);
SELECT make_timestamptz(2024, 7, 1, 12, 0, 0, z) FROM unnest(ARRAY['CET', '+2', '-03:30', '+0530', 'UTC+2', 'PST8PDT', 'Europe/Oslo']) z;
SET timezone = 'America/New_York'; SELECT timestamptz '2024-02-10 02:30' + interval '1 month 1 day', timestamptz '2024-03-09 12:00' + '1 day', timestamptz '2024-03-09 12:00' + '24 hours', timestamptz '2024-11-03 01:30', age(timestamptz '2024-11-04', '2024-11-02 12:00'), date_trunc('hour', timestamptz '2024-11-03 05:30Z'), timestamptz '1880-01-01', timestamptz '2200-07-01';

-- Dates and times
SELECT timestamp 'Mon Feb 10 17:32:01 1997 PST', timestamp '10 February 1997 5:32 PM', timestamp '19970210 173201.5', timestamp '1997-02-10T173201Z', timestamp '1997.041 17:32:01', timestamp 'Feb-10-97 12:00 am', timestamp '1997-02-10 24:00', timestamp '1997-02-10 23:59:60';
SELECT time '4:05 pm', time '040506', time '04:05:06 PST', time '2003-04-12 04:05:06 America/New_York', time 'allballs', time '24:00', time '23:59:59.9999999', time '12:30.5';
SELECT timestamp '1999-12-31 23:59:59.5'::timestamp(0), timestamp '2000-01-01 00:00:00.5'::timestamp(0), timestamp(2) '1960-01-01 00:00:00.125', time '10:00:00.5'::time(0);
SELECT extract(isoyear FROM d), extract(year FROM d), extract(decade FROM d), extract(century FROM d), extract(millennium FROM d), extract(week FROM d), extract(julian FROM d), extract(epoch FROM d), extract(doy FROM d) FROM (VALUES (date '0001-01-01 BC'), ('0101-12-31 BC'), ('0011-12-31 BC'), ('2000-12-31'), ('2001-01-01')) v (d);
SELECT date_trunc('century', d), date_trunc('decade', d), date_trunc('millennium', d), date_trunc('week', d), date_trunc('quarter', d) FROM (VALUES (timestamp '0055-08-10 BC'), ('0002-12-31 BC'), ('0004-12-25'), ('2000-01-01')) v (d);
SELECT extract(epoch FROM i), extract(day FROM i), extract(quarter FROM i), extract(second FROM i), extract(milliseconds FROM i), extract(decade FROM i), date_part('hour', i), justify_days(i), justify_hours(i), justify_interval(i), i * 0.3, i / 7, -i FROM (VALUES (interval '-14 mons 45 days -50:00:01.5'), ('1 mon -1 hour'), ('35 days 30:00'), ('-1 mon 1 day')) v (i);
SELECT age(timestamp '2024-03-01', '2023-01-31 12:00'), age(timestamp '2023-01-31', '2024-03-01'), timestamp '2024-03-01' - '2023-01-31 12:00', date '2024-01-31' + interval '1 month', date '2024-03-31' - interval '1 month 1 day';
SELECT interval '1.5 years', interval '0.7 mons', interval '1.3 weeks', interval '1 2:03', interval '2:03.5', interval '-1 -2:03', interval '- 1 day', interval 'P0.5Y', interval 'PT1.5H', interval '1 decade 2 c', interval '1 day ago', interval '100:00:00', interval '-1-2';
SELECT interval '90' minute, interval '1' year, interval '-2' hour, interval '3' day * 2, interval '1 day' = '24 hours', interval '1 mon' > '29 days 23:00';
SELECT date_bin('15 min', timestamp '2020-02-11 15:44:17', '2020-02-12 00:02:30'), to_timestamp(-1.5), to_timestamp(1262349296.7890125), make_date(-44, 3, 15), make_interval(secs => 1.5, weeks => 2), make_time(23, 59, 59.9999999);
SELECT to_json(timestamptz '0044-03-15 12:00 BC'), to_json(timestamp '0044-03-15 12:00 BC'), to_json(date '0044-03-15 BC'), to_json(timestamp '2024-01-02');
SELECT time '23:00' + interval '2 hours', time '01:00' - time '23:00', interval '-1 hour'::time, interval '25 hours'::time, date '2024-01-01' + time '24:00', extract(epoch FROM time '01:00:00.5'), date '2024-01-01' = timestamp '2024-01-01';
SELECT generate_series(timestamp '2024-01-31', '2024-05-01', '1 month');

-- Formats
SELECT to_char(timestamp '2024-03-05 14:07:09.012345', 'Dd Mm Yyyy Mi hh24 FMMS FMHH12th DDSP "Q\"" \"Q\" Y,YYY RM rm FMRM| TMMonth FMDay| FXDD Am a.m. bc');
SELECT to_char(d, 'YYYY YYY YY Y CC IYYY IYY I IW IDDD ID J B.C. Y,YYYth') FROM (VALUES (date '0001-01-01 BC'), ('0101-12-31 BC'), ('2000-12-31'), ('12345-01-01')) v (d);
SELECT to_char(i, 'YYYY YY MM DD DDD HH HH24 MI SS MS US SSSS Q WW W RM AM CC') FROM (VALUES (interval '-14 mons -3 days -15:02:01.5'), ('1 year 36 hours'), ('0')) v (i);
SELECT to_char(interval '1 day', 'Day');
SELECT to_char(time '13:05', 'HH12:MI PM'), to_char(timestamp '2024-01-01', 'TZ|OF|TZH'), to_char(date '2024-01-01', '');
SELECT to_date('2024 100', 'YYYY DDD'), to_date('2024-10-3', 'IYYY-IW-ID'), to_date('2024 10', 'YYYY WW'), to_date('21 05', 'CC YY'), to_date('995', 'YYY'), to_date('5', 'Y'), to_date('44 BC', 'YYYY BC'), to_date('-44-03-15', 'YYYY-MM-DD'), to_date('2451187', 'J'), to_date('2024 XII', 'YYYY RM'), to_date('2024 00 00', 'YYYY MM DD');
SELECT to_timestamp('2000    JUN', 'YYYY MON'), to_timestamp('2000 + JUN', 'YYYY MON'), to_timestamp('2000/JUN', 'FXYYYY MON'), to_timestamp('12:30', 'HH:MI'), to_timestamp('1.5', 'SS.MS'), to_timestamp('2011 -00:30', 'YYYY TZH:TZM'), to_timestamp('2000 -10', 'YYYY TZH'), to_timestamp('1,582nd VIII 21', 'Y,YYYth FMRM DD'), to_timestamp('5.129', 'SS.FF2'), to_timestamp('2015-02-11 86000', 'YYYY-MM-DD SSSS');
SELECT to_date('2024-02-30', 'YYYY-MM-DD');
SELECT to_timestamp('13:00', 'HH:MI');
SELECT to_date('2024 5 6', 'YYYY MM MM');
SELECT to_char(price, '990.000,000'), to_char(price, 'FM999.999'), to_char(-price, '999D99S'), to_char(-price, '999.9PR'), to_char(price, 'L0999'), to_char(price, '9.9EEEE'), to_char(price, 'FMRN'), to_char(stock, '99th'), to_char(price, '999V9'), to_char(weight, '9.9999999'), to_char(price, '"cost" SG999 "!"') FROM product;
SELECT to_char(0.125::float8, '0.99'), to_char(-0.001::float8, '9.9'), to_char(-0.001, '9.9'), to_char(1e20::float8, '999'), to_char('NaN'::float8, '9999'), to_char(0, 'FM9.9'), to_char(0.5, '.99'), to_char(12, ''), to_char(1234, '9 9 9 9');
SELECT to_number('-34,338,492.654,878', '99G999G999D999G999'), to_number('<564646.654564>', '999999.999999PR'), to_number('5.01-', 'FM9.999999MI'), to_number('$1,234.56', 'L9,999.99'), to_number('42nd', '99th'), to_number('12.345', '99.99'), to_number('123456', '99999V99'), to_number('a-b 12', '"a-b" 99'), to_number('5 4 . 7', '9 9 . 9');

-- Regular expressions
SELECT regexp_replace('Mrs Lund', 'Mr|Mrs', 'X'), substring('abcd' FROM 'a|ab|abc'), regexp_match('ab', 'a?(ab)?'), regexp_split_to_array('1ab2', 'a|ab'), regexp_count('abab', 'a|ab|b'), regexp_substr('weekend', 'week|weekend');
SELECT regexp_match('abc01234xyz', '(.*?)(\d+)(.*)'), regexp_match('abc01234xyz', '(?:(.*?)(\d+)(.*)){1,1}'), regexp_match('XY1234Z', 'Y*?([0-9]{1,3})'), regexp_match('weeknights', '(week|wee)(night|knights)'), regexp_match('aaa', '(a*)+'), regexp_match('aaa', '(a*)*'), regexp_match('ab', '((a)|b)*'), regexp_match('bc', '(a*)*');
SELECT regexp_replace('abc', 'b*', 'X', 'g'), regexp_replace('abc', '', '-', 'g'), regexp_replace('éa', '(é)(x)?', '[\2\1\&\\\3\q]'), regexp_split_to_array('a b', '\s*'), regexp_split_to_array('', ','), regexp_split_to_array(',a,', ',');
SELECT regexp_matches('foobarbequebaz', '(b[^b]+)(b[^b]+)?', 'g');
SELECT 'é' ~ '[[:alpha:]]', 'É' ~ '[[:upper:]]', '٣' ~ '\d', 'é' ~ '\w', ']' ~ '[]a]', 'b' ~ '[^]a]', '-' ~ '[a-]', ',' ~ '[+--]', '\' ~ '\B', 'A' ~ '\101', 'A' ~ '\x41', 'a b' ~ '[[:<:]]b', 'a.c' ~ '***=a.c', 'a{' ~ 'a{', 'A' ~ '(?i)a', 'a' ~ '(?x) a # b', '«' ~ '[[:punct:]]', 'a' ~ '[[.a.]]', ' ' ~ '(?x)[ ]';
SELECT regexp_matches(E'a\nb', '^[^x]+$', f) FROM unnest(ARRAY['g', 'gn', 'gp', 'gw']) f;
SELECT regexp_match('a', 'a', 'g');
SELECT 'a'::char(3) ~ 'a$', 'a'::char(3) LIKE 'a', 'a'::char(3) LIKE 'a__', octet_length('a'::char(3)), 'a'::char(3) = 'a '::text, 'a '::varchar = 'a'::char(3), 'a'::varchar ~ 'a$', length('a'::char(3));
SELECT 'abc' SIMILAR TO '(a|ab)c', 'a.c' SIMILAR TO 'a.c', '%' SIMILAR TO '[[:alpha:]%]', '_' SIMILAR TO '[]_]', 'abc' SIMILAR TO 'a#"b#"c' ESCAPE '#', 'a\b' SIMILAR TO 'a\b' ESCAPE '', similar_to_escape('(a)%');

-- Sets in the select list
SELECT DISTINCT ON (segment) id, unnest(tags) FROM customer WHERE cardinality(tags) > 1 ORDER BY segment, id;
SELECT DISTINCT ON (a) a, generate_series(1, 3) g FROM (VALUES (1), (1), (2)) v (a) ORDER BY a, g DESC;
SELECT DISTINCT ON (g) a, generate_series(1, 3) g FROM (VALUES (1), (2)) v (a) ORDER BY g, a DESC;
SELECT DISTINCT ON (a) a, generate_series(1, 3) FROM (VALUES (1), (2)) v (a);
SELECT DISTINCT a, generate_series(1, 2) FROM (VALUES (1), (1), (2)) v (a) ORDER BY a, 2;
SELECT id, generate_series(5, 1, -1) FROM customer ORDER BY id DESC;
SELECT id, unnest(tags) FROM customer ORDER BY id LIMIT 7 OFFSET 2;
SELECT unnest(ARRAY[1, 1, 2]), generate_series(1, 2), count(*) FROM product GROUP BY 1;
SELECT count(*), generate_series(1, 2) FROM product;
SELECT a, generate_series(1, 2), count(*) OVER () FROM (VALUES (1), (2)) v (a);
SELECT generate_series(1, 2), generate_series(1, 3), unnest(NULL::int[]);
SELECT a FROM (VALUES (1), (2)) v (a) ORDER BY generate_series(1, 2), a;
SELECT 1 FROM (VALUES (1), (2)) v (a) GROUP BY generate_series(1, 3);
SELECT generate_series(1, 2) g, a, count(*) FROM (VALUES (1), (2)) v (a) GROUP BY CUBE (g, a);
SELECT generate_series(1, 2) g, a, count(*) FROM (VALUES (1), (2)) v (a) GROUP BY CUBE (a);
SELECT CASE WHEN a > 1 THEN generate_series(1, 2) END FROM (VALUES (1), (2)) v (a);
SELECT count(*) FROM (SELECT unnest(tags) FROM customer) t;
SELECT (SELECT generate_series(1, 3) LIMIT 1 OFFSET 1), EXISTS (SELECT generate_series(1, 0)), 2 IN (SELECT generate_series(1, 3)), ARRAY(SELECT unnest(ARRAY[3, 1, 2]));
SELECT (jsonb_each('{"b": 1, "a": 2}')).*, jsonb_array_elements('[1]');
SELECT * FROM unnest(ARRAY[1, 2], ARRAY['a']) WITH ORDINALITY;
SELECT g, to_json(g) FROM generate_series(1, 2) WITH ORDINALITY g;
SELECT e, e.value FROM json_array_elements('[1]') e;

-- Rows
SELECT ROW(0, c.*)::text, (c.*, 1)::text, ROW(c)::text, ROW((c).*, 2)::text, ROW(c.*) = c, row_to_json(ROW(c.*)) FROM (SELECT id, name FROM customer WHERE id = 1) c;
SELECT ROW(1, NULL::int) = ROW(1, NULL::int), ROW(1, 2) < ROW(1, NULL::int), (1, NULL::int) <> ROW(2, 1), ((1, NULL::int)) = ((1, NULL::int)), ROW(1, NULL::int) IN (ROW(1, 2), ROW(3, 4)), ROW(NULL::int) = ROW(NULL::int), ROW(1, 2) BETWEEN ROW(1, NULL::int) AND ROW(2, 0);
SELECT ROW(1, NULL::int) IN (SELECT 1, 2), (1, NULL::int) NOT IN (SELECT 2, 2), ROW(1) IN (SELECT 1), (1, 2) = ANY (SELECT 1, 2);
SELECT ROW(1, NULL) IS NULL, ROW(NULL, NULL) IS NULL, ROW(1, NULL) IS NOT NULL, ROW(ROW(NULL)) IS NULL, ROW() IS NULL, ROW()::text, pg_typeof(ROW(1));
SELECT ROW('', ' ', 'a"b', 'c\d', NULL, ARRAY['x y'], ROW('(', 1.50), true, '\x00'::bytea)::text, ARRAY[ROW(1, 'a b')]::text;
SELECT count(b), count(b.*), count(*) FILTER (WHERE b IS NULL), json_agg(b ORDER BY a) FROM (VALUES (1), (2)) a (x) LEFT JOIN (VALUES (1, NULL)) b (x, y) USING (x);
SELECT b::text, ROW(b.*)::text FROM (VALUES (1), (2)) a (x) LEFT JOIN LATERAL (SELECT a.x AS y WHERE a.x = 1) b ON true;
SELECT j::text FROM ((VALUES (1, 2)) a (x, y) FULL JOIN (VALUES (3, 4)) b (x, z) USING (x)) j;
SELECT * FROM (VALUES (1, 2)) a (x, y), LATERAL (VALUES (a.*)) b;
SELECT r::text FROM (VALUES (1, NULL::int), (1, 2), (NULL, 0)) r ORDER BY r DESC NULLS LAST;
SELECT CASE (1, NULL::int) WHEN (1, NULL::int) THEN 1 END, nullif((1, 2), (1, 2))::text, greatest((1, 2), (1, 3))::text, ARRAY[1, NULL] = ARRAY[1, NULL], ARRAY[1, NULL] > ARRAY[1, 2], ARRAY[1] < ARRAY[1, 0], ARRAY['a', 'b'] < ARRAY['ab'];

-- JSON
SELECT value FROM jsonb_each_text('{"k": {"z":1,"a":2,"a":3}}');
SELECT jsonb_extract_path('{"k": {"z":1,"a":2}}', 'k'), jsonb_extract_path_text('{"k": [1,2]}', 'k'), json_extract_path('{"k": {"z":1,"a":2}}', 'k'), jsonb_array_elements('[{"b":1,"a":1e2}]'), jsonb_array_elements_text('[[1,2]]'), jsonb_typeof(' 1');
SELECT jsonb_object_keys('{"bb":1,"a":2,"a":3}');
SELECT * FROM json_each('{"bb": 1 ,"a":[ 2 ],"a":"\u00e9"}');
SELECT '[1e-40, 1.50, -0, -0.0, 1E+2, 1.0e1, 12345678901234567890123, 1e50, 0e5]'::jsonb, '"\ud83d\ude00\/\u001f\u007f"'::jsonb, ' {"a" : 1} '::json;
SELECT '1'::jsonb -> 0, '"a"'::jsonb ->> -1, '1'::json -> 0, '[1,2]'::jsonb -> '0', '{"0":1}'::jsonb -> 0, '[1,2]'::jsonb #> '{-1}', '[1]'::jsonb #> '{}', '"a"'::jsonb #>> '{}', '[1]'::jsonb #> '{NULL}', ('[1,2]'::jsonb)['1'], ('{"1":2}'::jsonb)[1], '{"a":null}'::json ->> 'a';
SELECT '[1,[2]]'::jsonb @> '[2]', '[[1,2]]'::jsonb @> '[[2]]', '{"a":[1]}'::jsonb @> '{"a":1}', '1.0'::jsonb = '1', '"a"'::jsonb ? 'a', '[1]'::jsonb ? '1', '{}'::jsonb ?& '{}', '{"a":1}'::jsonb || '[1]', '1'::jsonb || '2', '["a",1]'::jsonb - 'a', nullif('1.0'::jsonb, '1'), '1e-40'::jsonb = '0';
SELECT j FROM (VALUES ('[]'::jsonb), ('null'), ('1'), ('"a"'), ('true'), ('{}'), ('[2]'), ('[1,1]'), ('{"b":1}'), ('{"aa":1}'), ('-2')) v (j) ORDER BY j;
SELECT greatest('10'::jsonb, '9'), least('a '::char(2), 'a'::char(1)), '1'::jsonb = ANY (ARRAY['1.0'::jsonb]), ARRAY['1'::jsonb] @> ARRAY['1.0'::jsonb];
SELECT json_build_object(1.5, 'NaN'::float8, 'a', ARRAY[1, NULL], 'r', ROW(1, 'x')), jsonb_build_array(1e20::float8, 1.50, 'a', NULL, '{"b":1,"a":1}'::json), to_jsonb('a'::char(3)), json_build_array(), json_build_object(), to_json(interval '1 day'), to_json(1::oid);
SELECT json_object_agg(k, v ORDER BY v), jsonb_object_agg(k, v ORDER BY v), json_agg(ARRAY[v] ORDER BY v), jsonb_agg(k ORDER BY v) FROM (VALUES ('b', 1), ('a', 2), ('b', NULL)) t (k, v);
SELECT '1.5'::jsonb::int, 'true'::jsonb::bool, '1e2'::jsonb::float8, '"1"'::jsonb::text, '1e-40'::jsonb::float8::text;

-- Numbers
SELECT 1e-310::float8::text, 5e-324::float8::text, 1.2345678e-30::float8::text, 0.000000000000000000000000000000000001::float8::text, 1e308::float8::text, 1e-40::float4::text;
SELECT '1e-400'::float8;
SELECT '1e-46'::float4;
SELECT 1e-400::float8;
SELECT 1e-46::float4;
SELECT exp(1.0), exp(-5.5), exp(20.0), ln(2.0), ln(1.0001), ln(1e20), log(2.0), log(1000.0), log(2, 64.0), log(1.5, 100.25), sqrt(2.0), sqrt(1e10), sqrt(0.0001);
SELECT 2.0 ^ 10, 2.0 ^ -2, 0.5 ^ 20, 2 ^ 0.5, (-2.5) ^ 3, 1.0001 ^ 10000, 0.0 ^ 0, 0.0 ^ 1.5, 4 ^ 0.5, 10.0 ^ 30, 12.3 ^ 4.56, power(2, 10)::text;
SELECT 1 / 3.0, 100000 / 3.0, 0.0001 / 3, 1e20 / 7, 5.5 % 2, -5.5 % 2, div(-7.5, 2), 1.10 * 2.200, round(-2.5), round(2.5::float8), round(1234.5, -2), trunc(-1.99, 1), ceil(-0.5), scale(1.500), trim_scale(100.00), 0.5::int, 1.5::float8::int, 2.5::float8::int;
SELECT 1e3, 1.0e3, 1.5e-3, .5, 5., -0.0, 00012, 9223372036854775808, -9223372036854775808, pg_typeof(-2147483648), pg_typeof(2147483648), ' 1.5 '::numeric, '+.5e1'::numeric;
SELECT 9223372036854775807::float8::int8;
SELECT (-2147483648)::int4 / -1;
SELECT (-2147483648)::int4 % -1, (-9223372036854775808)::int8 % -1, (-32768)::int2 % -1::int2, -7 / 2, -7 % 2, 1 << 33, 256 >> 33, 1::int2 << 15, -8::int8 >> 1, 5 # 3, gcd(-4, 6), lcm(0, 0);
SELECT 32767::int2 + 1::int2;
SELECT 2147483647 + x FROM (VALUES (1)) v (x);
SELECT abs(-2147483648);
SELECT width_bucket(5.0, 0, 10, 5), width_bucket(10.0, 0, 10, 5), width_bucket(-0.1, 0, 10, 5), width_bucket(0.3, 0, 0.9, 3), width_bucket(2.0, 10, 0, 5), width_bucket(0.0, 10, 0, 5), width_bucket(10.0, 10, 0, 5), width_bucket('Infinity'::float8, 1, 10, 10), width_bucket(5, 0, 10, 5);
SELECT '.-5'::numeric;
SELECT '1.5.5'::numeric;
SELECT sum(x)::text, avg(x)::text, pg_typeof(sum(x)), max(x)::text FROM (VALUES (0.1::float4), (0.2), (16777216)) v (x);
SELECT percentile_cont(0.3) WITHIN GROUP (ORDER BY x DESC), percentile_disc(ARRAY[0, 0.5, NULL]) WITHIN GROUP (ORDER BY x), mode() WITHIN GROUP (ORDER BY x DESC) FROM (VALUES (1), (2), (NULL), (4)) v (x);

-- Syntax
SELECT @ -5 + 1, ~ 1 + 2, |/ 16 + 9, -2 ^ 2, 2 ^ 3 ^ 2, - 2 * - 3, 1 << 2 + 1, 1 | 2 & 4, 1 # 2 + 3, 'a' || 1 + 2, 2 * 3 % 4, NOT true IS NULL, NOT 1 = 2, 1 = 1 IS TRUE, 1 BETWEEN 0 AND 2 = true, true OR false AND false, 2+-1, 3*-1, 1<-1;
SELECT 1 AS "a""b", 2 x, 3 "from", 1.e1, 1 /* a /* b */ c */ + 1;
SELECT true, 1::int, 'a'::text::varchar, (SELECT 1), CASE WHEN true THEN 1 END, ARRAY[1], (ARRAY[1])[1], now() IS NULL, 1::float, char 'abc', 'abc'::char, 'abc'::varchar(2), CAST('1' AS decimal), nullif(1, 2), 1::double precision;
SELECT * FROM generate_series(1, 2) AS g (x text);
SELECT id FROM customer ORDER BY id LIMIT 2.5 OFFSET NULL;
SELECT id FROM customer ORDER BY id OFFSET 58 ROWS FETCH NEXT ROW ONLY;
SELECT id FROM customer ORDER BY id OFFSET 58 LIMIT ALL;
SELECT -id AS id FROM customer WHERE id < 4 ORDER BY id;
SELECT -id AS id FROM customer WHERE id < 4 ORDER BY id + 0;
SELECT id / 30 AS id, count(*) FROM customer WHERE id < 3 GROUP BY id;
(SELECT 1 UNION ALL SELECT 1 UNION ALL SELECT 2) EXCEPT ALL SELECT 1 UNION ALL SELECT 3 INTERSECT SELECT 4;
SELECT 1 UNION SELECT 1 UNION ALL SELECT 1 UNION ALL SELECT 1.0;
SELECT NULL::int INTERSECT SELECT NULL;
SELECT FROM customer UNION SELECT FROM product;
SELECT ALL 1 FROM product GROUP BY () HAVING 1 < 2;
SELECT 1 FROM product WHERE false HAVING true;
WITH customer AS (SELECT 1 AS id), b AS (SELECT * FROM customer) SELECT * FROM b, (WITH customer AS (SELECT 2) SELECT * FROM customer) c;
WITH RECURSIVE t (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t) SELECT n FROM t LIMIT 3;
WITH RECURSIVE t (n) AS (VALUES (1), (1) UNION SELECT (n + 1) % 3 FROM t) SELECT n FROM t;
WITH RECURSIVE t (n, s) AS (SELECT 1, 'a' UNION ALL (SELECT n + 1, s || n FROM t WHERE n < 3)) SELECT * FROM t a, t b WHERE a.n = b.n;
WITH RECURSIVE t (n) AS (SELECT 1 UNION ALL SELECT n + x FROM t, (VALUES (1), (2)) v (x) WHERE n < 4) SELECT n, count(*) FROM t GROUP BY n;
SELECT x, (WITH RECURSIVE t (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t WHERE n < x) SELECT sum(n) FROM t) FROM generate_series(1, 12) x;
SELECT * FROM (VALUES (1, 'a')) a (x, y) FULL JOIN (VALUES (1.0, 'b'), (2.5, 'c')) b (x, z) USING (x) FULL JOIN (VALUES (2.5)) c (x) USING (x);
SELECT * FROM (VALUES (1)) a (x) NATURAL JOIN (VALUES (2)) b (y) LEFT JOIN (SELECT 5 AS k, coalesce(NULL, 1) AS m) c ON false;
SELECT * FROM (VALUES (1), (2)) a (x), (VALUES (3)) b (y) RIGHT JOIN (VALUES (4)) c (z) ON false;
SELECT * FROM (VALUES (1), (2)) a (x) CROSS JOIN (VALUES (3)) b (y) RIGHT JOIN (VALUES (4)) c (z) ON false;
SELECT * FROM (VALUES (1), (NULL)) a (x) LEFT JOIN (VALUES (1)) b (y) ON x = y WHERE coalesce(y, 0) = 0 OR y IS NOT DISTINCT FROM 1;
SELECT x, x NOT IN (SELECT y FROM (VALUES (1), (NULL)) b (y)), x > ALL (SELECT 1 WHERE false), x = ANY ('{}'), x <> ALL ('{1,NULL}'), x < ANY (SELECT 3) FROM (VALUES (1), (2), (NULL)) a (x);
SELECT x, (SELECT count(*) FROM product WHERE stock = x HAVING count(*) > 0), (SELECT count(*) + x FROM product WHERE stock = x GROUP BY ()), EXISTS (SELECT max(stock) FROM product WHERE stock = x) FROM generate_series(1, 20) x;
SELECT CASE WHEN x = 0 THEN 0 ELSE 1 / x END, coalesce(x, 1 / x), CASE x WHEN 0 THEN 'z' WHEN NULL THEN 'n' END, CASE WHEN x > 5 THEN 1 / x END FROM (VALUES (0), (1)) v (x);
SELECT nullif(1, 1.0), nullif('a'::char(3), 'a'), nullif(1::int2, 70000), greatest(1, NULL, 2.5), least('b', 'a'), coalesce(NULL, 1, 2.50), nullif('a '::text, 'a'::char(2));

-- Text and arrays
SELECT lower('ΟΔΟΣ İ'), upper('ßǆ'), initcap('o''neil mcDONALD_x 1st'), left('abc', -1), right('abc', -1), lpad('abc', 2), rpad('a', 4, 'xy'), lpad('a', 3, ''), substr('abc', -1, 3), overlay('abc' PLACING 'X' FROM 5), position('' IN 'a'), translate('abc', 'aab', 'xy'), split_part('a,b', ',', -1), split_part('a', '', 1), btrim('xyax', 'xy'), trim(LEADING FROM ' a ');
SELECT concat(true, 1.50, NULL, ARRAY[1], 'a'::char(2), date '2024-01-01'), concat_ws(',', NULL, 1, NULL, 2), 'a' || true, 1.0 || 'a', format('%2$s %s %1$I %L %5s|%-3s|%%', 'A b', 'x', NULL, 'y', 'z', 'w'), quote_ident('user'), quote_literal('a\''b'), quote_nullable(true), to_hex(-1), ascii('é'), repeat('a', -1), substring('12345' FROM '2'), substring('abc' FOR 2);
SELECT format('%05s|%1$-3s|', 'a'), format('%s', NULL), format('%L', ARRAY[1]), format('%s %s', 1, true), string_to_array('a,,b', ',', ''), string_to_array('ab', NULL), string_to_array('', ','), array_to_string(ARRAY[1, NULL], ',', '*');
SELECT a[0], a[4], a[2:], a[:1], a[3:2], a[-1:9], a[NULL], a[1.6], array_length(a, 2), array_position(a, NULL), a || NULL::int, NULL::int[] || a, 0 || a, array_remove(a, NULL), a @> '{NULL}', a && '{1}', '{}' <@ a, cardinality('{}'::int[]), array_upper('{}'::int[], 1) FROM (VALUES (ARRAY[1, NULL, 3])) v (a);
SELECT ARRAY[1] || '{2}', ARRAY['a'] || 'b'::text, ARRAY[1] || NULL, array_append(ARRAY[1], 2.5), ARRAY[1.5, 2]::int[], '{ a b , "c\"" ,\NULL, "" }'::text[], ARRAY['', 'null', 'a,b', E'\x0b'], '{abc}'::varchar(2)[], '{1.25}'::numeric(3, 1)[], '[1:2]={1,2}'::int[];
SELECT '{a\ ,b}'::text[], '{\a  ,b}'::text[];

-- Writes
CREATE TEMP TABLE t (a int, b numeric(4, 1) DEFAULT 1.25, c char(2), d timestamp(0)); INSERT INTO t VALUES (1.5, DEFAULT, 'x  ', '2024-01-01 00:00:00.5'), (2.5::float8, 2, NULL, NULL); UPDATE t SET a = b, b = a RETURNING *, t::text;
CREATE TEMP TABLE t (a int, b int); INSERT INTO t SELECT generate_series(1, 3), 0; UPDATE t SET b = b + 1 FROM (VALUES (1), (1)) v (x) WHERE a = x; DELETE FROM t USING (VALUES (2), (2)) v (x) WHERE a = x; SELECT * FROM t;
CREATE TEMP TABLE t (a numeric PRIMARY KEY); INSERT INTO t VALUES (1.0), (1.00);
CREATE TEMP TABLE t (a int, b date DEFAULT '03/04/2024'); SET datestyle = dmy; INSERT INTO t (a) VALUES (1) RETURNING b;

-- Grouping sets
SELECT title, avg(price), avg(length(title)) FROM product GROUP BY ROLLUP (title) ORDER BY title;
SELECT category, sum(stock), count(*) FROM product GROUP BY ROLLUP (category) ORDER BY category;
SELECT segment, city, avg(id), grouping(segment, city) FROM customer GROUP BY CUBE (segment, city) ORDER BY 4, segment, city;
SELECT segment, city, sum(id) FROM customer GROUP BY ROLLUP (segment, city) ORDER BY segment DESC, city NULLS FIRST, 3;
SELECT segment, avg(id) FROM customer GROUP BY ROLLUP (segment) ORDER BY segment LIMIT 2;
SELECT segment, avg(id), rank() OVER (ORDER BY segment) FROM customer GROUP BY ROLLUP (segment) ORDER BY 3;
SELECT a, b, sum(c), sum(sum(c)) OVER (ORDER BY a, b) FROM (VALUES (1, 1, 10), (1, 2, 20), (2, 1, 5)) v (a, b, c) GROUP BY CUBE (a, b) ORDER BY 4, a, b;
SELECT 'all' AS scope, active, count(*) FROM customer GROUP BY GROUPING SETS (1, 2);
SELECT 1 AS a, 1 AS b, 1 AS c, count(*) FROM customer GROUP BY GROUPING SETS (a, b) ORDER BY a, b;
SELECT 'x'::text, grouping('x'::text), count(*) FROM customer GROUP BY ROLLUP ('x'::text);
SELECT segment, k FROM (SELECT segment, 'k'::text AS k FROM customer) t GROUP BY GROUPING SETS (segment, k) HAVING k = 'k';
SELECT segment, k || '!' FROM (SELECT segment, 'k'::text AS k FROM customer) t GROUP BY GROUPING SETS (segment, k) ORDER BY 1;
SELECT count(*) FROM customer WHERE false GROUP BY GROUPING SETS ((), (), (segment));
SELECT segment, count(*) FROM customer GROUP BY ROLLUP (segment) HAVING false;
SELECT * FROM (SELECT segment, count(*) FROM customer GROUP BY ROLLUP (segment)) t WHERE segment IS NOT NULL;
SELECT id % 2, id % 2 + 1, count(*) FROM customer GROUP BY ROLLUP (id % 2) ORDER BY 1;
SELECT segment, count(DISTINCT city), string_agg(DISTINCT city, ',' ORDER BY city) FROM customer GROUP BY ROLLUP (segment) ORDER BY 1;
SELECT DISTINCT segment FROM customer GROUP BY ROLLUP (segment), ROLLUP (segment, city) ORDER BY 1;
SELECT segment, (SELECT segment || '!') FROM customer GROUP BY ROLLUP (segment) ORDER BY 1;
SELECT a, b FROM (VALUES (1, 2), (3, 4)) v (a, b) GROUP BY a, ROLLUP (a, b) ORDER BY 1, 2;
SELECT a FROM (VALUES (1), (2)) v (a) GROUP BY GROUPING SETS (a, a) ORDER BY a;
SELECT a, a AS b FROM (VALUES (1), (2)) v (a) GROUP BY GROUPING SETS (1, 2) ORDER BY 1, 2;
SELECT sum(id) FROM customer GROUP BY ROLLUP (segment, active), CUBE (city) ORDER BY 1;
SELECT x, NULL::int AS y FROM (VALUES (2), (1)) v (x) UNION ALL SELECT NULL, avg(id)::int FROM customer ORDER BY 1, 2;
SELECT 1 AS k, avg(id) FROM customer UNION ALL SELECT 0, avg(stock) FROM product ORDER BY k;
SELECT NULL::text, avg(price) FROM product UNION ALL SELECT category, avg(price) FROM product GROUP BY category ORDER BY 1;
SELECT k, row_number() OVER (PARTITION BY k ORDER BY n) FROM (SELECT 1 k, count(*) n FROM customer UNION ALL SELECT 2, id FROM customer WHERE id < 3) t;

-- Floats as keys
SELECT 0::float8 = '-0'::float8, '-0'::float8 < 0, '-0'::float4 IN (0::float4, 1::float4), '-0'::float8 IN (0, 1, 2, 3, 4);
SELECT count(DISTINCT x), count(*) FROM (VALUES (0::float8), ('-0'), ('NaN'), ('Infinity'::float8 - 'Infinity')) v (x);
SELECT count(*) FROM (VALUES (0::float8), ('-0'), ('NaN'), (-'NaN'::float8)) v (x) GROUP BY x;
SELECT rank() OVER (ORDER BY x), count(*) OVER (PARTITION BY x) FROM (VALUES (0::float8), ('-0'), (1)) v (x);
SELECT n FROM (VALUES (0::float8, 1), ('-0', 2), (0, 3)) v (x, n) ORDER BY x, n;
SELECT x - y FROM (VALUES ('Infinity'::float8, 'Infinity'::float8), (1, 0)) v (x, y) ORDER BY 1;
SELECT max(x), min(x) FROM (VALUES (1::float8), ('NaN'), ('-Infinity')) v (x);
SELECT k, max(x), min(x) FROM (VALUES (1, 1::float8), (1, 'NaN'), (2, 'NaN'), (2, 1), (3, 'Infinity'), (4, '-Infinity'), (5, 'NaN')) v (k, x) GROUP BY k;
SELECT sum(x) > 0, avg(x) > 0 FROM (VALUES ('Infinity'::float8), ('-Infinity')) v (x);
SELECT count(*) FROM (VALUES (0::float8)) a (x) JOIN (VALUES ('-0'::float8), (1)) b (x) USING (x);

-- Aggregates at their edges
SELECT var_pop(x), var_samp(x), stddev_pop(x), stddev_samp(x) FROM (VALUES (3::float8)) v (x);
SELECT var_pop(x), stddev_pop(x) FROM (VALUES ('Infinity'::float8)) v (x);
SELECT var_pop(x), stddev_pop(x) FROM (VALUES ('NaN'::float8)) v (x);
SELECT var_pop(x), var_samp(x), avg(x) FROM (VALUES ('Infinity'::float8), (1)) v (x);
SELECT var_pop(x), avg(x) FROM (VALUES (100000003::float8), (100000004), (100000006), (100000007)) v (x);
SELECT corr(x, y), covar_pop(x, y), covar_samp(x, y), regr_r2(x, y), regr_slope(x, y), regr_sxx(x, y), regr_count(x, y) FROM (VALUES (1::float8, 2::float8)) v (x, y);
SELECT corr(x, y), regr_r2(x, y), regr_slope(x, y), regr_intercept(x, y), regr_r2(y, x), regr_slope(y, x) FROM (VALUES (1::float8, 2::float8), (1, 3)) v (x, y);
SELECT corr(x, y), covar_pop(x, y), regr_sxy(x, y), regr_syy(x, y) FROM (VALUES ('Infinity'::float8, 2::float8)) v (x, y);
SELECT corr(x, y), covar_pop(x, y), regr_count(x, y), regr_avgx(x, y), regr_sxx(x, y) FROM (VALUES (1::float8, 2::float8)) v (x, y) WHERE false;
SELECT corr(x, y), regr_r2(x, y), regr_sxx(x, y), regr_slope(x, y) FROM (VALUES (1e9::float8 + 1, 1e9::float8 + 2), (1e9 + 2, 1e9 + 4), (1e9 + 3, 1e9 + 6)) v (x, y);
SELECT k, corr(x, y) FROM (VALUES (1, 1e9::float8 + 1, 1e9::float8 + 2), (1, 1e9 + 2, 1e9 + 4), (1, 1e9 + 3, 1e9 + 6), (2, 1, 1)) v (k, x, y) GROUP BY k;
SELECT stddev(DISTINCT x), var_pop(DISTINCT x), avg(DISTINCT x), count(*) FROM (VALUES (1::float8), (1), (3)) v (x);
SELECT corr(DISTINCT x, y), count(*) FROM (VALUES (1::float8, 1::float8), (1, 1), (3, 5)) v (x, y);
SELECT regr_count(DISTINCT x, y), covar_pop(DISTINCT x, y) FROM (VALUES (1::float8, 1::float8), (1, 1), (3, 5)) v (x, y);
SELECT bit_and(DISTINCT x), bit_or(x), bit_xor(DISTINCT x), bit_xor(x), count(*) FROM (VALUES (3), (3), (6)) v (x);
SELECT k, bit_xor(DISTINCT x), bool_and(DISTINCT x > 1), sum(DISTINCT x), max(DISTINCT x) FROM (VALUES (1, 3), (1, 3), (1, 6)) v (k, x) GROUP BY k;
SELECT max(x), min(x) FROM (VALUES (ARRAY[1, NULL]), (ARRAY[1, 2]), ('{}')) v (x);
SELECT max(x), min(x) FROM (VALUES (ARRAY[1.0, 9]), (ARRAY[1.00, 2])) v (x);
SELECT x FROM (VALUES (ARRAY[1, NULL]), (ARRAY[1, 2]), ('{}'), (NULL), (ARRAY[1])) v (x) ORDER BY x NULLS FIRST;
SELECT x FROM (VALUES (ARRAY[1, NULL]), (ARRAY[1, 2]), ('{}'), (NULL), (ARRAY[1])) v (x) ORDER BY x DESC;
SELECT count(DISTINCT (a, b)) FROM (VALUES (1.0, interval '1 day'), (1.00, '24 hours')) v (a, b);
SELECT n, sum(x) OVER w, avg(x) OVER w, var_pop(x) OVER w FROM (VALUES (1, 1e20::float8), (2, 1), (3, 2), (4, 'NaN'), (5, 3), (6, 4), (7, NULL), (8, NULL)) v (n, x) WINDOW w AS (ORDER BY n ROWS 1 PRECEDING);
SELECT n, array_agg(x) OVER w, string_agg(x::text, '-') OVER w, json_agg(x) OVER w FROM (VALUES (1, 1), (2, NULL), (3, 2), (4, 7)) v (n, x) WINDOW w AS (ORDER BY n ROWS BETWEEN 1 FOLLOWING AND 2 FOLLOWING);
SELECT n, bit_and(x) OVER w, bit_or(x) OVER w FROM (VALUES (1, 1), (2, NULL), (3, 2), (4, 7)) v (n, x) WINDOW w AS (ORDER BY n ROWS 1 PRECEDING);
SELECT n, bit_xor(x) OVER w, min(x) OVER w, max(x) OVER w, sum(x) OVER w, count(x) OVER w, avg(x) OVER w, bool_or(x > 1) OVER w FROM (VALUES (1, 1), (2, NULL), (3, NULL), (4, 7), (5, 2)) v (n, x) WINDOW w AS (ORDER BY n ROWS 1 PRECEDING);
SELECT n, sum(x) OVER w, avg(x) OVER w, stddev(x) OVER w, min(x) OVER w FROM (VALUES (1, 1.01), (2, 2), (3, 3), (4, NULL), (5, NULL)) v (n, x) WINDOW w AS (ORDER BY n ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING);
SELECT n, corr(n, x) OVER w, covar_pop(n, x) OVER w, regr_slope(n, x) OVER w FROM (VALUES (1, 1), (2, NULL), (3, NULL), (4, 7), (5, 2)) v (n, x) WINDOW w AS (ORDER BY n ROWS 1 PRECEDING);
SELECT n, count(*) OVER (ORDER BY n RANGE BETWEEN CURRENT ROW AND 2147483647 FOLLOWING) FROM (VALUES (2147483646), (1), (NULL)) v (n);
SELECT d, count(*) OVER (ORDER BY d RANGE BETWEEN '36 hours' PRECEDING AND '12 hours' PRECEDING), count(*) OVER (ORDER BY d RANGE BETWEEN '12 hours' FOLLOWING AND '1 month' FOLLOWING) FROM (VALUES (date '2024-01-01'), ('2024-01-02'), ('2024-01-03')) v (d);
SELECT x, sum(x) OVER (ORDER BY x NULLS FIRST RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), count(*) OVER (ORDER BY x DESC NULLS LAST RANGE BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING) FROM (VALUES (1), (NULL), (2), (4), (NULL)) v (x);
SELECT x, ntile(3) OVER w, ntile(10) OVER w, percent_rank() OVER w, cume_dist() OVER w, lag(x, -1) OVER w, lead(x, 0) OVER w, lag(x, 2, 0.5) OVER w, nth_value(x, 2) OVER w, last_value(x) OVER w FROM generate_series(1, 7) x WINDOW w AS (ORDER BY x);
SELECT x, first_value(x) OVER w, last_value(x) OVER w, nth_value(x, 2) OVER w, lag(x) OVER w FROM generate_series(1, 4) x WINDOW w AS (ORDER BY x ROWS BETWEEN 2 PRECEDING AND 1 PRECEDING);
SELECT x, nth_value(x, 2) OVER (ORDER BY x ROWS BETWEEN 1 PRECEDING AND 2 FOLLOWING), nth_value(x, 2) OVER (ORDER BY x DESC ROWS BETWEEN 1 PRECEDING AND 2 FOLLOWING), array_agg(x) OVER (ORDER BY x), array_agg(x) OVER (ORDER BY x DESC) FROM generate_series(1, 4) x;
SELECT x, array_agg(x) OVER (ORDER BY x DESC), string_agg(x::text, '') OVER (ORDER BY x DESC ROWS 1 PRECEDING), ntile(3) OVER (ORDER BY x DESC) FROM (SELECT * FROM generate_series(1, 4) x ORDER BY x) t ORDER BY x;
SELECT rank() OVER (), dense_rank() OVER (), percent_rank() OVER (), cume_dist() OVER (), count(*) OVER (ORDER BY 1), rank() OVER (PARTITION BY 1 ORDER BY 'a'::text) FROM generate_series(1, 3);
SELECT count(*) OVER (RANGE BETWEEN CURRENT ROW AND CURRENT ROW), sum(1) OVER (ROWS 1 PRECEDING), lag(5) OVER (), first_value(NULL::int) OVER () FROM generate_series(1, 3);
SELECT x, count(*) FILTER (WHERE x > 1) OVER (ORDER BY x ROWS 1 PRECEDING), array_agg(x) FILTER (WHERE x > 1) OVER (ORDER BY x) FROM generate_series(1, 3) x;
SELECT rank() OVER (ORDER BY x > 1), sum(x) OVER (ORDER BY x::text::bytea), sum(x) OVER (ORDER BY md5(x::text)::uuid), sum(x) OVER (ORDER BY x * interval '1 day') FROM generate_series(1, 3) x;
SELECT row_number() FILTER (WHERE x > 1) OVER (ORDER BY x) FROM generate_series(1, 3) x;
SELECT ARRAY(SELECT x FROM generate_series(1, 5) x ORDER BY x DESC), (SELECT string_agg(x::text, '') FROM (SELECT x FROM generate_series(1, 5) x ORDER BY -x) t);
SELECT count(DISTINCT (SELECT random() + x * 0)) FROM (VALUES (1), (1), (1)) v (x);
SELECT count(DISTINCT r) FROM (VALUES (1), (1), (1)) v (x), LATERAL (SELECT random() + x AS r) t;
SELECT r = r, r - r FROM (SELECT random() AS r) t WHERE r = r;
SELECT x, (SELECT x::text) FROM (VALUES (1.0), (1.00)) v (x);
SELECT x, (SELECT x::text) FROM (VALUES (interval '1 day'), ('24 hours')) v (x);
SELECT x::text, (SELECT x::text WHERE n > 0) FROM (SELECT n, round(1, n % 3) x FROM generate_series(1, 30) n) v;

-- Constants that are not constant in the result
SELECT (SELECT 2) UNION ALL SELECT (SELECT 1) ORDER BY 1;
SELECT id, current_date + 1 FROM customer WHERE id < 3 UNION ALL SELECT id, current_date FROM customer WHERE id < 3 ORDER BY 2, 1;
SELECT id, 2 FROM customer WHERE id < 3 UNION ALL SELECT id, 1 FROM customer WHERE id < 3 ORDER BY 2, 1;
SELECT id, 2.0 FROM customer WHERE id < 3 UNION ALL SELECT id, 1.0 FROM customer WHERE id < 3 ORDER BY 2, 1;
SELECT id, 2::float8 FROM customer WHERE id < 3 UNION ALL SELECT id, 1 FROM customer WHERE id < 3 ORDER BY 2, 1;
SELECT k, count(*), rank() OVER (ORDER BY k) FROM (SELECT id, 2.0 k FROM customer UNION ALL SELECT id, 1.0 FROM customer) t GROUP BY k;
SELECT k, count(*) OVER (PARTITION BY k) FROM (SELECT id, 2.0 k FROM customer WHERE id < 3 UNION ALL SELECT id, 1.0 FROM customer WHERE id < 4) t;
SELECT x, k FROM generate_series(1, 3) x LEFT JOIN (SELECT 2 AS y, 1 AS k) b ON x = y ORDER BY k, x;
SELECT x, k FROM generate_series(1, 3) x FULL JOIN (SELECT y, 1 AS k FROM generate_series(2, 2) y) b ON x = y ORDER BY k DESC, x;
SELECT x FROM generate_series(1, 5) x ORDER BY x > 2, x DESC;
SELECT x FROM (SELECT x FROM generate_series(1, 5) x ORDER BY x) t ORDER BY x > 2 AND x < 5, x;
SELECT x FROM (SELECT x FROM (VALUES (1), (NULL), (3)) v (x) ORDER BY x) t ORDER BY x IS NULL DESC, x < 2, x;
SELECT count(DISTINCT a) > 1 FROM (SELECT (SELECT x FROM generate_series(1, 50) x WHERE y > 0 ORDER BY random() LIMIT 1) a FROM generate_series(1, 30) y) t;
SELECT array_agg(x) <> array_agg(x ORDER BY x) FROM (SELECT x FROM generate_series(1, 50) x ORDER BY random()) t;
SELECT array_agg(x) <> array_agg(x ORDER BY x) FROM (SELECT x FROM generate_series(1, 50) x ORDER BY floor(random() * 1000)) t;
SELECT count(DISTINCT g) > 1 FROM (SELECT floor(random() * 5) g FROM generate_series(1, 100) GROUP BY 1) t;

-- Windows over several partitions
SELECT DISTINCT count(*) OVER (PARTITION BY 1) FROM (SELECT id FROM customer UNION ALL SELECT id FROM customer) t;
SELECT DISTINCT count(*) OVER (PARTITION BY k) FROM (SELECT id, 1 k FROM (SELECT id FROM customer UNION ALL SELECT id FROM customer) u) t;
SELECT DISTINCT count(*) OVER (PARTITION BY id) FROM (SELECT id FROM customer UNION ALL SELECT id FROM customer) t WHERE id + 0 = 1;
SELECT DISTINCT count(*) OVER (PARTITION BY id) FROM (SELECT id FROM customer UNION ALL SELECT id FROM customer) t WHERE id = 1;
SELECT DISTINCT count(*) OVER (PARTITION BY k), rank() OVER (ORDER BY k) FROM (SELECT 1 k FROM generate_series(1, 30) a, generate_series(1, 30) b, generate_series(1, 3) c) t;
SELECT DISTINCT count(*) OVER (PARTITION BY a) FROM generate_series(1, 30) a, generate_series(1, 30) b, generate_series(1, 3) c WHERE a = 2;
SELECT DISTINCT ON (k) id FROM (SELECT id, 1 k FROM (SELECT id FROM customer UNION ALL SELECT id FROM customer) u) t ORDER BY k, id;
SELECT count(*), max(r) FROM (SELECT row_number() OVER (ORDER BY 1) r FROM (SELECT id FROM customer UNION ALL SELECT id FROM customer) u) t;
SELECT count(*), max(r) FROM (SELECT sum(id) OVER (PARTITION BY 1 ORDER BY id) r FROM (SELECT id FROM customer UNION ALL SELECT id FROM customer) u) t;

-- Lateral items after a comma
SELECT * FROM (VALUES (1), (2)) a (x), (VALUES (2)) b (y) LEFT JOIN LATERAL (SELECT x + y) c (z) ON z > 3 JOIN (VALUES (2, 9)) d (y, x) USING (y);
SELECT id, tag, title FROM product, customer LEFT JOIN unnest(tags) tag ON tag > 'c' WHERE stock = id;

-- Plans, scopes and overloads
SELECT x, k FROM generate_series(1, 3) x LEFT JOIN (SELECT y, y AS k FROM generate_series(1, 3) y WHERE y = 2) b ON x = y ORDER BY k, x;
SELECT k, count(*), rank() OVER (ORDER BY k) FROM generate_series(1, 200) x LEFT JOIN (SELECT y, 1 AS k FROM generate_series(2, 200, 2) y) b ON x = y GROUP BY k;
SELECT id, flag FROM customer LEFT JOIN (SELECT DISTINCT _from, true AS flag FROM bought) b ON _from = id ORDER BY flag DESC, id;
SELECT x, k, count(*) OVER (PARTITION BY k) FROM generate_series(1, 3) x LEFT JOIN (SELECT 2 AS y, 1 AS k) b ON x >= y AND x <= y;
SELECT x, y FROM (SELECT * FROM generate_series(1, 4) x ORDER BY x) a LEFT JOIN (SELECT * FROM generate_series(2, 3) y ORDER BY y) b ON x = y ORDER BY y, x;
SELECT x, y FROM (SELECT * FROM generate_series(1, 4) x ORDER BY x) a RIGHT JOIN (SELECT * FROM generate_series(0, 6) y ORDER BY y) b ON x = y ORDER BY x, y;
SELECT a, b FROM (SELECT x a, y b FROM generate_series(1, 3) x, generate_series(1, 3) y WHERE x = y) t FULL JOIN (VALUES (9)) v (c) ON a = c ORDER BY b DESC, a;
SELECT x::int2::float4 FROM (SELECT * FROM generate_series(-2, 2) x ORDER BY x) t ORDER BY 1 DESC;
SELECT x, u FROM (SELECT 1 AS x, ARRAY[3, 1, 2] AS a) t, unnest(a) u ORDER BY u;
SELECT unnest(ARRAY[3, 1, 2, 1]) u, count(*) GROUP BY 1 ORDER BY 1;
SELECT DISTINCT unnest(ARRAY[3, 1, 3, 2]) ORDER BY 1;
WITH RECURSIVE t (n, k) AS (SELECT 1, 9 UNION ALL SELECT n + 1, k - 1 FROM t WHERE n < 4) SELECT * FROM t ORDER BY k;
WITH RECURSIVE t (n, k) AS (SELECT 1, 0 UNION ALL SELECT n + 1, nullif(k, 0) FROM t WHERE n < 3) SELECT n, k IS NULL, count(k) OVER () FROM t;
WITH RECURSIVE t (n) AS (SELECT 1 UNION ALL SELECT nullif(n + 1, 3) FROM t WHERE n < 3) SELECT count(n), count(*) FROM t;
SELECT count(k), count(*), max(k), min(k) FROM generate_series(1, 3) x LEFT JOIN (SELECT 2 AS y, 1 AS k) b ON x = y;
SELECT count(*), max(1), count(NULL), min('a'), sum(1) FROM (SELECT 1 WHERE false) t;
SELECT count(*) FROM (SELECT 1 LIMIT 0) t;
SELECT count(*) FROM (SELECT * FROM (SELECT id FROM customer ORDER BY id LIMIT 10 OFFSET 55) a OFFSET 2) b;
SELECT * FROM (SELECT id FROM customer ORDER BY id DESC LIMIT 5) a WHERE id < 58 ORDER BY id LIMIT 1;
SELECT * FROM (SELECT id, row_number() OVER (ORDER BY id), count(*) OVER () FROM customer) t WHERE id = 5;
SELECT id, lead(id, 2) OVER (ORDER BY id), sum(id) OVER (ORDER BY id ROWS BETWEEN CURRENT ROW AND 3 FOLLOWING), count(*) OVER (ORDER BY id / 10), ntile(4) OVER (ORDER BY id), cume_dist() OVER (ORDER BY id) FROM customer ORDER BY id LIMIT 2;
SELECT id, lead(id, 5) OVER (ORDER BY id) FROM customer ORDER BY id LIMIT 2 OFFSET 1;
SELECT id, sum(id) OVER (PARTITION BY segment ORDER BY id ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING) FROM customer ORDER BY segment, id LIMIT 3;
SELECT id, lag(id, -3) OVER (ORDER BY id) FROM customer ORDER BY id LIMIT 2;
SELECT id, nth_value(id, 2) OVER (ORDER BY id DESC), first_value(id) OVER (ORDER BY id DESC ROWS 2 PRECEDING), lag(id) OVER (ORDER BY id DESC), row_number() OVER (ORDER BY id) FROM (SELECT id FROM customer ORDER BY id LIMIT 4) t ORDER BY id;
SELECT id, nth_value(id, 2) OVER (ORDER BY id DESC ROWS BETWEEN 1 PRECEDING AND 2 FOLLOWING) FROM (SELECT id FROM customer ORDER BY id LIMIT 5) t ORDER BY id;
SELECT DISTINCT segment FROM (SELECT segment FROM customer ORDER BY id LIMIT 2) t;
SELECT count(*) FROM (SELECT DISTINCT segment FROM customer LIMIT 2) t;
SELECT * FROM (SELECT DISTINCT ON (segment) segment, id FROM customer ORDER BY segment, id) t WHERE id > 2;
SELECT * FROM (SELECT id, unnest(tags) tag FROM customer) t WHERE tag = 'vip' AND id < 20;
SELECT x FROM (VALUES (1), (0)) v (x) WHERE CASE WHEN x <> 0 THEN 1 / x > 0 END;
SELECT k, x FROM (SELECT 2 AS k, x FROM generate_series(1, 2) x UNION ALL SELECT 1, x FROM generate_series(1, 2) x) t ORDER BY k + 0, x;
SELECT abs(k) FROM (SELECT -2 AS k UNION ALL SELECT 1 UNION ALL SELECT NULL) t ORDER BY 1 DESC;
SELECT DISTINCT k FROM (SELECT 'a' AS k FROM customer UNION ALL SELECT 'b' FROM product UNION ALL SELECT 'a' FROM product) t ORDER BY k DESC;
SELECT n, sum(x) OVER w, stddev(x) OVER w FROM (SELECT n, CASE n WHEN 3 THEN 'NaN' WHEN 9 THEN 1e30 ELSE n::float8 END x FROM generate_series(1, 120) n) v WINDOW w AS (ORDER BY n ROWS 40 PRECEDING) ORDER BY n OFFSET 117;
SELECT segment, stddev(score)::numeric(20, 8), corr(score, id)::numeric(20, 8), regr_intercept(score, id)::numeric(20, 8), regr_count(score, id), min(score), max(score) FILTER (WHERE id < 9) FROM customer GROUP BY segment;
SELECT min(x), max(x) FROM (VALUES (ARRAY['a ', 'b']::char(2)[]), ('{a,a}')) v (x);
SELECT 1.005::numeric(4, 2), 99.5::numeric(3), 0.00001::numeric(3, 3), '12'::numeric(5, 2), 1::int::bool, true::int, ' t '::bool, (-1)::oid;
SELECT 1 IN ((SELECT 1), 2), 2 NOT IN ((SELECT 1), 2), 2 IN ((SELECT 1) + 1), 1 IN ((SELECT generate_series(1, 2))), 3 IN ((SELECT 1) UNION (SELECT 3)), (1, 2) IN ((1, 2), (3, 4)), 1 IN (((SELECT 2)), 1);
SELECT coalesce((SELECT 1), 2), ((SELECT 1), 2)::text, ARRAY[(SELECT 1), 2], ((SELECT 1) + 1), 1 = ANY ((SELECT ARRAY[1])::int[]), greatest((SELECT 1) + 1, 0), (SELECT ARRAY[4])[1];
SELECT a = b, ROW(a.*) = ROW(b.*), a < b, a IN (SELECT b), a IS NOT DISTINCT FROM b FROM (SELECT 1, NULL::int) a, (SELECT 1, NULL::int) b;
SELECT 'a%' LIKE 'a\%', 'ab' LIKE 'a\b', E'a\nb' LIKE 'a_b', 'a\' LIKE 'a\\', 'a\b' LIKE 'a\b' ESCAPE '', 'É' ILIKE 'é', 'a_' LIKE 'a__' ESCAPE '_', 'a%' LIKE '%\%', 'a\x' LIKE '%\\%', 'ab' LIKE '%\b', 'a' LIKE ANY (ARRAY['b', NULL]);
SELECT 'a' LIKE 'a\';
SELECT x, x LIKE p, x ILIKE p, x ~ p FROM (VALUES ('a', NULL), (NULL, '%'), ('', '%'), ('', '_'), ('é', '_')) v (x, p);
SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY x) OVER () FROM generate_series(1, 3) x;
SELECT sum(x) OVER (ORDER BY x RANGE 1.5 PRECEDING) FROM generate_series(1, 3) x;
SELECT sum(x) OVER (ORDER BY x::numeric RANGE 1.5 PRECEDING), sum(x) OVER (ORDER BY x::float4 RANGE 1.5 PRECEDING) FROM generate_series(1, 3) x;
SELECT array_agg(DISTINCT x ORDER BY x DESC NULLS LAST), array_agg(DISTINCT x), string_agg(x::text, NULL), count(DISTINCT x), sum(DISTINCT x), avg(DISTINCT x) FROM (VALUES (1.0), (NULL), (2), (1.0)) v (x);
SELECT x FROM generate_series(1, 2) x GROUP BY x ORDER BY count(*), x DESC;
SELECT (SELECT y FROM generate_series(1, 1) y WHERE y = x) FROM generate_series(1, 2) x GROUP BY x + 1;
SELECT x, (SELECT count(*) FROM generate_series(1, x) y GROUP BY x) FROM generate_series(0, 2) x;
SELECT x, y FROM generate_series(1, 2) x, LATERAL (SELECT y FROM generate_series(1, 3) y ORDER BY y * x DESC LIMIT 1 OFFSET 1) t;
SELECT x, t.* FROM generate_series(1, 2) x LEFT JOIN LATERAL (SELECT NULL::int a, 5 b WHERE x = 1) t ON b = 5;
SELECT x, g FROM generate_series(1, 2) x LEFT JOIN LATERAL generate_series(2, x) g ON true;
SELECT * FROM (VALUES (1)) a (x), (VALUES (2)) b (y) JOIN LATERAL (SELECT y + 1) c (z) ON true;
SELECT (SELECT z FROM (VALUES (1)) a (x), (VALUES (2)) b (y) JOIN LATERAL (SELECT x) c (z) ON true) FROM (VALUES (7)) o (x);
SELECT * FROM (VALUES (1), (2)) a (x), LATERAL (SELECT x) b (x) JOIN (VALUES (1)) c (x) USING (x);
SELECT * FROM (VALUES (1, 5), (2, 6)) a (x, k), LATERAL (SELECT x) b (y) NATURAL JOIN (VALUES (1, 7)) c (y, k);
SELECT * FROM (VALUES (1), (2)) a (x), LATERAL (SELECT x + 1) b (y) JOIN (VALUES (2)) c (y) USING (y);
SELECT a.x, b.x, x FROM (VALUES (1)) a (x) RIGHT JOIN (VALUES (2)) b (x) USING (x);
SELECT * FROM (VALUES (1, 2)) a (x, y) JOIN (VALUES (2, 1)) b (y, x) USING (y, x);
SELECT CASE x WHEN 0.1 THEN 1 ELSE 0 END, x IN (0.1), x IN (0.1, 5), x BETWEEN 0.1 AND 0.1, nullif(x, 0.1)::text FROM (VALUES (0.1::float4)) v (x);
SELECT 9007199254740993 IN (9007199254740992, 1::float8), CASE 9007199254740993 WHEN 9007199254740992 THEN 1 WHEN 1::float8 THEN 2 END;
SELECT date '2024-01-01' IN ('2024-01-01 10:00', timestamp '2000-01-01'), '1' IN (1, 2), '01' IN ('1', '2'), 'a' = ANY ('{a}'), 1 = '1', '1' + 1, '1.5' + 1.0, '2' * '3'::int, length('1'), 'x' < 'Y';
SELECT round('1.5'), abs('-1'), sqrt('4')::text, round(5, 1), round(5), floor(5), power(2, '3'), mod(5.5, 2), 1::float4 + 1, pg_typeof(1::float4 * 1.0), pg_typeof(1::int2 + 1), trunc(7), log(100), sign(-5), exp(1), greatest(1::float4, 1.5);
SELECT date_part('epoch', date '2024-01-01'), date_trunc('month', date '2024-01-15'), age(date '2024-01-01', date '2023-01-01'), to_char(5::int2, '9'), date '2024-01-01' AT TIME ZONE 'CET', generate_series(date '2024-01-01', date '2024-01-01', '1 day'), extract(second FROM timestamp '2024-01-01 00:00:01.5'), date_part('microseconds', time '00:00:01.5');
SELECT date '5874898-01-01';
SELECT '[1,]'::json;
SELECT row_to_json(t), to_jsonb(t), json_build_object('a', t) FROM (SELECT 1 AS "B", 'x'::text AS a, ARRAY[1.5] AS c, '{"z": 1}'::json AS d, NULL AS e) t;
SELECT '{"a": 1, "{a}": 2}'::jsonb - '{a}', '{"a":1}'::jsonb || '{"b":2}', '{"a":1}'::jsonb @> '{}', '{"a":[1]}'::json #>> '{a,0}', '{"a":1}'::jsonb::text || 'x';
SELECT '{"a":1}'::jsonb || 'x'::text, 'x'::text || '1'::jsonb;
SELECT regexp_replace('aaa', 'a', 'x', '2');
SELECT 'ab' ~ 'a' = true, 'a' LIKE 'a' || '%', 'a' || 'b' ~ 'ab', 1 + 1 IN (2), 'a' || 'b' IS NULL, - 1::text::int, 2 ^ - 1, 1 < 2 AND 2 BETWEEN 1 AND 3 AND true, '[1]'::json ->> 0 || 'a', NOT true = false;
SELECT 5 !;
SELECT trim(BOTH 'x' FROM 'xax'), trim('xax', 'x'), trim(TRAILING FROM 'a  '), trim(LEADING 'xy' FROM 'yxa'), position('b' IN 'abc'), overlay('abc' PLACING 'XY' FROM 2 FOR 0), overlay('abc' PLACING 'X' FROM 2 FOR -1), substring('abc' FROM -1), substr('abc', 2147483647, 5);
SELECT generate_series(1.0, 2, 0.50), generate_series(2147483646, 2147483647), generate_subscripts(ARRAY[5], 1);
