-- Queries of the kinds that BI tools and analysts write. test_sql_against_postgres.py runs each on
-- Pergola and on PostgreSQL. A query that ends in an ORDER BY must order its rows completely.

-- Browsing and filtering
SELECT id, name, city, segment, born, signup, score, active, tags, profile::jsonb FROM customer ORDER BY id LIMIT 10;
SELECT * FROM product;
SELECT * FROM bought;
SELECT "public"."customer"."name" AS "Name", "public"."customer"."city" AS "City" FROM "public"."customer" ORDER BY "public"."customer"."id" DESC LIMIT 5 OFFSET 3;
SELECT name FROM customer WHERE id = 7;
SELECT id, name FROM customer WHERE id IN (3, 5, 8, 1000, NULL);
SELECT title FROM product WHERE sku = ANY (ARRAY['P-01', 'P-07', 'nothing']);
SELECT id FROM customer WHERE id BETWEEN 10 AND 20 AND NOT active;
SELECT id FROM customer WHERE city NOT IN ('Oslo', 'Lima');
SELECT id FROM customer WHERE city NOT IN ('Oslo', NULL);
SELECT id FROM customer WHERE city IS DISTINCT FROM 'Oslo' AND active OR id < 3;
SELECT id FROM customer WHERE (city IS NULL) OR (city = '') OR score > 90.5;
SELECT name FROM customer WHERE name ILIKE '%an%' AND name NOT LIKE 'A%';
SELECT title FROM product WHERE title LIKE '%!%%' ESCAPE '!';
SELECT name FROM customer WHERE name ~ '^[A-D].* 1[0-9]$' OR name SIMILAR TO '%(Zoë|Ivo) _';
SELECT sku FROM product WHERE price > 50 AND price <= 120.50 AND weight < 3.3;
SELECT id FROM customer WHERE born >= '1990-01-01' AND signup < DATE '2023-06-01';
SELECT id FROM customer WHERE (segment, id) > ('retail', 30) ORDER BY segment, id LIMIT 8;
SELECT id FROM customer WHERE (city, segment) IN (('Oslo', 'retail'), ('Lima', 'trade'));
SELECT sku FROM product WHERE stock <> 0 AND 100 / stock > 4;
SELECT id FROM customer WHERE active IS NOT TRUE;
SELECT _to, quantity FROM bought WHERE _from = 4;
SELECT _from, paid FROM bought WHERE _to IN ('P-03', 'P-04') AND quantity > 1;
SELECT * FROM customer WHERE 1 = 0;
SELECT id, city FROM customer ORDER BY city NULLS FIRST, id FETCH FIRST 12 ROWS ONLY;
SELECT id, score FROM customer ORDER BY score DESC, id LIMIT 12;
SELECT DISTINCT city FROM customer ORDER BY 1;
SELECT DISTINCT segment, active, upper(city) FROM customer;
SELECT DISTINCT ON (_from) _from, at, paid FROM bought ORDER BY _from, at DESC;
SELECT DISTINCT ON (category) category, title, price FROM product ORDER BY category, price DESC, sku;
SELECT id, id, name AS id FROM customer WHERE id < 4;
SELECT t.* FROM (SELECT id, name FROM customer ORDER BY name DESC) AS t LIMIT 4;

-- Totals
SELECT count(*) FROM bought;
SELECT count(*), count(city), count(DISTINCT city), count(DISTINCT (city, segment)) FROM customer;
SELECT sum(quantity), sum(paid), sum(_from), min(at), max(at), min(channel) FROM bought;
SELECT avg(quantity), avg(paid), avg(_from) FROM bought;
SELECT avg(score), sum(score), min(score), max(born), avg(id::smallint) FROM customer;
SELECT count(*), sum(paid), avg(paid), max(at), array_agg(channel), string_agg(channel, ',') FROM bought WHERE quantity > 100;
SELECT stddev(score), variance(score), stddev_pop(score), var_pop(score) FROM customer;
SELECT stddev(quantity), var_samp(quantity), stddev_pop(paid), var_pop(paid) FROM bought;
SELECT corr(quantity, paid), covar_pop(quantity, paid), regr_slope(paid, quantity), regr_count(paid, quantity) FROM bought;
SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY paid), percentile_disc(0.9) WITHIN GROUP (ORDER BY paid DESC) FROM bought;
SELECT percentile_cont(ARRAY[0.25, 0.5, 0.75]) WITHIN GROUP (ORDER BY stock), mode() WITHIN GROUP (ORDER BY category) FROM product;
SELECT sum(DISTINCT quantity), avg(DISTINCT quantity), count(DISTINCT paid) FROM bought;
SELECT bool_and(active), bool_or(active), every(id > 0), bit_or(id), bit_and(id) FROM customer;
SELECT sum(paid) / sum(quantity), sum(quantity) / count(*), sum(quantity)::float / count(*) FROM bought;
SELECT max(at) - min(at), avg(at - TIMESTAMPTZ '2024-01-01'), max(at - TIMESTAMPTZ '2024-01-01') FROM bought;

-- Grouping
SELECT city, count(*) FROM customer GROUP BY city ORDER BY 2 DESC, 1;
SELECT segment AS s, round(avg(score)::numeric, 2) AS mean FROM customer GROUP BY s ORDER BY mean;
SELECT channel, sum(paid) AS "SUM(paid)" FROM bought GROUP BY channel ORDER BY "SUM(paid)" DESC LIMIT 10000;
SELECT _from, sum(paid) FROM bought GROUP BY 1 HAVING sum(paid) > 1500 AND count(*) >= 5;
SELECT upper(left(name, 1)), count(*) FROM customer GROUP BY upper(left(name, 1));
SELECT id / 10 * 10 AS bucket, count(*) FROM customer GROUP BY id / 10 ORDER BY id / 10;
SELECT c.id, c.name, count(b._to) FROM customer c LEFT JOIN bought b ON b._from = c.id GROUP BY c.id;
SELECT channel, count(*) FILTER (WHERE quantity > 2), sum(paid) FILTER (WHERE at >= '2024-07-01') FROM bought GROUP BY channel;
SELECT category, sum(100 / stock) FILTER (WHERE stock > 0) FROM product GROUP BY category;
SELECT city, sum(CASE WHEN active THEN 1 ELSE 0 END), avg(CASE WHEN segment = 'retail' THEN score END) FROM customer GROUP BY city;
SELECT category, string_agg(title, ', ' ORDER BY price DESC, sku) FROM product GROUP BY category;
SELECT _from, string_agg(DISTINCT channel, '/' ORDER BY channel), array_agg(quantity ORDER BY at) FROM bought GROUP BY _from;
SELECT segment, array_agg(DISTINCT city) FROM customer GROUP BY segment;
SELECT string_agg(name, ';') FROM (SELECT name FROM customer ORDER BY id DESC) AS sorted;
SELECT channel, percentile_cont(0.95) WITHIN GROUP (ORDER BY quantity) AS p95 FROM bought GROUP BY channel;
SELECT city, segment, count(*) FROM customer GROUP BY ROLLUP (city, segment);
SELECT channel, quantity, sum(paid), grouping(channel, quantity) FROM bought GROUP BY CUBE (channel, quantity);
SELECT city, active, max(score) FROM customer GROUP BY GROUPING SETS ((city), (active), ());
SELECT floor(price / 25.0) * 25.0 AS price, count(*) FROM product GROUP BY floor(price / 25.0) * 25.0 ORDER BY 1;
SELECT width_bucket(score, 0, 100, 5), count(*) FROM customer GROUP BY 1;
SELECT CASE WHEN price < 40 THEN 'low' WHEN price < 120 THEN 'mid' ELSE 'high' END AS band, count(*) FROM product GROUP BY 1;
SELECT paid, count(*) FROM bought GROUP BY paid HAVING count(*) > 3;
SELECT price * 1.5 AS raised, count(*) FROM product GROUP BY 1;
SELECT 'all' AS label, count(*) FROM customer GROUP BY 1;
SELECT 1 FROM customer HAVING count(*) > 0;
SELECT count(*) FROM (SELECT _from FROM bought GROUP BY _from HAVING count(DISTINCT channel) = 3) AS everywhere;
SELECT coalesce(city, '(none)') AS city, 100.0 * count(*) / (SELECT count(*) FROM customer) AS share FROM customer GROUP BY 1;

-- Time
SELECT date_trunc('month', at) AS month, sum(paid) FROM bought GROUP BY 1 ORDER BY 1;
SELECT DATE_TRUNC('week', signup) AS __timestamp, COUNT(*) AS count FROM public.customer GROUP BY DATE_TRUNC('week', signup) ORDER BY 1;
SELECT date_trunc('quarter', born), date_trunc('year', born), date_trunc('decade', born), date_trunc('century', born) FROM customer;
SELECT date_trunc('hour', at), date_trunc('minute', at), date_trunc('day', at, 'Asia/Tokyo') FROM bought;
SELECT CAST(at AS date) AS day, count(*) FROM bought GROUP BY CAST(at AS date);
SELECT date(signup), signup::time, signup::timestamptz, born::timestamp FROM customer;
SELECT extract(year FROM born), extract(month FROM born), extract(day FROM born), extract(quarter FROM born) FROM customer;
SELECT extract(dow FROM at), extract(isodow FROM at), extract(doy FROM at), extract(week FROM at), extract(isoyear FROM at) FROM bought;
SELECT extract(hour FROM signup), extract(minute FROM signup), extract(second FROM signup), extract(milliseconds FROM signup) FROM customer;
SELECT extract(epoch FROM at), extract(epoch FROM at::date), date_part('epoch', at), date_part('hour', at) FROM bought;
SELECT floor(extract(epoch FROM at) / 2592000) * 2592000 AS "time", avg(quantity) FROM bought GROUP BY 1 ORDER BY 1;
SELECT CAST(extract(month FROM at) AS integer) AS at, count(*) FROM bought GROUP BY CAST(extract(month FROM at) AS integer);
SELECT CAST(date_trunc('week', CAST(at AS timestamp) + INTERVAL '1 day') AS date) + INTERVAL '-1 day' AS week, count(*) FROM bought GROUP BY 1;
SELECT to_char(at, 'YYYY-MM'), count(*) FROM bought GROUP BY 1;
SELECT to_char(signup, 'Dy, DD Mon YYYY HH24:MI:SS'), to_char(signup, 'FMMonth FMDDth, YY "at" HH12:MI am') FROM customer;
SELECT to_char(born, 'IYYY-"W"IW-ID'), to_char(born, 'YYYY"Q"Q'), to_char(born, 'Day|MONTH|DDD|D|WW') FROM customer;
SELECT to_char(at, 'YYYY-MM-DD"T"HH24:MI:SS.MSOF TZ'), to_char(at - TIMESTAMPTZ '2024-01-01', 'DD HH24:MI') FROM bought;
SELECT to_date('05 Dec 2000', 'DD Mon YYYY'), to_date('20240229', 'YYYYMMDD'), to_timestamp('2024-03-09 17:04:05.250', 'YYYY-MM-DD HH24:MI:SS.US'), to_timestamp(1700000000.5);
SELECT count(*) FROM bought WHERE at >= TO_TIMESTAMP('2024-03-01 00:00:00.000000', 'YYYY-MM-DD HH24:MI:SS.US') AND at < '2024-04-01T00:00:00Z';
SELECT at AT TIME ZONE 'America/New_York', at AT TIME ZONE 'UTC', timezone('Asia/Kolkata', at) FROM bought;
SELECT signup AT TIME ZONE 'Europe/Berlin', (signup AT TIME ZONE 'UTC') AT TIME ZONE '+03' FROM customer;
SELECT born + 30, born - 1, born - DATE '1970-01-01', born + INTERVAL '1 month', signup - INTERVAL '1 year 2 days 03:00' FROM customer;
SELECT age(signup, born::timestamp), extract(year FROM age(DATE '2025-01-01', born)), signup - born FROM customer;
SELECT quantity * INTERVAL '1 day 6 hours', INTERVAL '1 month' / quantity, INTERVAL '90' MINUTE, -INTERVAL '1 day' FROM bought;
SELECT justify_hours(INTERVAL '50 hours'), justify_days(INTERVAL '65 days'), INTERVAL '1 day' = INTERVAL '24 hours', extract(epoch FROM INTERVAL '1 year 2 days');
SELECT make_date(2024, 2, 29), make_timestamp(2024, 1, 2, 3, 4, 5.5), make_interval(days => 3, mins => 5), make_time(8, 15, 0);
SELECT date_bin('15 days', signup, TIMESTAMP '2023-01-01'), count(*) FROM customer GROUP BY 1;
SELECT count(*) FROM bought WHERE at < now() - INTERVAL '1 day' AND at::date < current_date AND at < current_timestamp;
SELECT d::date AS day, count(b.at) FROM generate_series(DATE '2024-02-25', DATE '2024-03-05', INTERVAL '1 day') AS d LEFT JOIN bought b ON b.at::date = d::date GROUP BY 1 ORDER BY 1;
SELECT date_trunc('month', signup) + INTERVAL '1 month - 1 day', (date_trunc('month', signup) + '1 mon')::date FROM customer;
SELECT TIME '10:30' + INTERVAL '14 hours', DATE '2024-01-31' + TIME '08:00', TIMESTAMP '2024-01-01 10:00:00.678'::timestamp(1);

-- Numbers
SELECT 7 / 2, -7 / 2, 7 % -3, 7 / 2.0, 7.0 / 2, 1 / 3.0, 2 ^ 10, 10000000000 / 3, 1e3, 5 & 3, 1 << 4;
SELECT quantity / 2, paid / quantity, paid * quantity, paid - 0.005, paid % 7, -paid FROM bought;
SELECT round(price), round(price, 1), round(price, -1), trunc(price, 1), ceil(price), floor(price), abs(price - 100), sign(price - 100) FROM product;
SELECT round(score), ceil(score), floor(score), sqrt(score), ln(score + 1), log(score + 1), power(score, 2), exp(score / 50) FROM customer;
SELECT stock + 1::smallint, stock + 1::bigint, stock + 1.0, stock + 1::real, weight * 2, weight + weight, weight * price FROM product;
SELECT price::int, price::float8, price::numeric(6, 1), price::text, stock::numeric / 7, weight::numeric, stock::bool FROM product;
SELECT score::int, score::numeric(10, 3), score::real, score::bigint, active::int, id::text FROM customer;
SELECT 2.5::int, 3.5::int, 2.5::float8::int, round(2.5), round(2.5::float8), round(-2.5), '12'::int + '3', ' 1.50 '::numeric;
SELECT paid / nullif(quantity - 1, 0), coalesce(nullif(quantity, 1), 0), greatest(paid, 100), least(quantity, 2, NULL) FROM bought;
SELECT to_char(paid, '9,999.99'), to_char(paid, 'FM$9,990.00'), to_char(quantity, '000'), to_char(-paid, 'S9999.9'), to_char(paid, '99') FROM bought;
SELECT sqrt(price), round(power(price, 2), 8), mod(stock, 7), div(price, 7), gcd(stock, 12) FROM product;
SELECT CASE WHEN stock > 0 THEN price / stock END, CASE stock WHEN 0 THEN 'out' ELSE 'in' END, CASE WHEN stock > 20 THEN 1 ELSE 0.5 END FROM product;
SELECT 1.0 = 1.00, 0.1 + 0.2, 0.1::float8 + 0.2, 123456789012345678901234567890 + 1, pi(), pg_size_pretty(123456789::bigint);

-- Text
SELECT lower(name), upper(city), initcap(lower(name)), length(name), octet_length(name), reverse(name) FROM customer;
SELECT name || ' (' || city || ')', concat(name, ' ', city, ' ', id), concat_ws('-', city, segment, active), 'no. ' || id FROM customer;
SELECT substring(name FROM 2 FOR 3), substr(name, 3), left(name, -2), right(name, 2), position('a' IN name), strpos(name, ' ') FROM customer;
SELECT split_part(name, ' ', 1), split_part(name, ' ', -1), replace(name, 'a', 'ä'), translate(name, 'aeo', '43'), overlay(name PLACING '**' FROM 2) FROM customer;
SELECT trim('  x  '), trim(BOTH 'x' FROM 'xxaxx'), ltrim('007', '0'), rtrim('a  '), lpad('7', 3, '0'), rpad('abc', 2), repeat('ab', 3), chr(65), ascii('é');
SELECT regexp_replace(name, '([A-Z])(\w+)', '\2-\1'), regexp_replace(name, '[aeiou]', '', 'gi'), substring(name FROM '[0-9]+'), regexp_match(name, '(\w)\w* (\d)') FROM customer;
SELECT format('%s has %L in %I, %5s|%-5s|', name, city, segment, id, id), md5(name), quote_literal(name), quote_ident(city) FROM customer;
SELECT name::varchar(4), CAST(city AS char(8)), name::varchar, city::char(8) = city, starts_with(name, 'A'), born::text, active::text FROM customer;
SELECT 'it''s', E'a\tb', $$dollar$$, NULL, NULL::int, true, 'a' < 'B' COLLATE "C";
SELECT word, count(*) FROM product, regexp_split_to_table(lower(title), '\s+') AS word GROUP BY word;

-- Joins
SELECT c.name, p.title, b.paid FROM bought b JOIN customer c ON c.id = b._from JOIN product p ON p.sku = b._to;
SELECT p.category, c.segment, sum(b.paid) FROM customer c, bought b, product p WHERE c.id = b._from AND b._to = p.sku GROUP BY 1, 2;
SELECT c.id FROM customer c LEFT JOIN bought b ON b._from = c.id WHERE b._from IS NULL;
SELECT c.id, b.paid FROM customer c LEFT JOIN bought b ON b._from = c.id AND b.quantity = 5 AND c.active;
SELECT p.sku, b.at FROM bought b RIGHT JOIN product p ON p.sku = b._to AND b.channel = 'phone';
SELECT a._from, a._to, b._from FROM follows a FULL JOIN follows b ON a._from = b._to AND a._to = b._from;
SELECT * FROM (SELECT _from AS id, count(*) AS n FROM bought GROUP BY 1) x FULL JOIN (SELECT _to AS id, count(*) AS m FROM follows GROUP BY 1) y USING (id);
SELECT * FROM (SELECT id, city FROM customer) a NATURAL JOIN (SELECT id, score FROM customer WHERE active) b;
SELECT s.segment, c.channel FROM (SELECT DISTINCT segment FROM customer) s CROSS JOIN (SELECT DISTINCT channel FROM bought) c;
SELECT a.sku, count(*) FROM product a JOIN product b ON b.price < a.price GROUP BY a.sku;
SELECT a.sku, b._from FROM product a JOIN bought b ON b.paid = a.price * 2;
SELECT a.id, count(*) FROM customer a JOIN customer b ON a.city IS NOT DISTINCT FROM b.city GROUP BY 1;
SELECT f._from, count(DISTINCT g._to) FROM follows f JOIN follows g ON g._from = f._to WHERE g._to <> f._from GROUP BY 1;
SELECT c.name, p.title FROM customer c LEFT JOIN (bought b JOIN product p ON p.sku = b._to AND p.price > 150) ON b._from = c.id;
SELECT c.id, last.at, last.paid FROM customer c LEFT JOIN LATERAL (SELECT at, paid FROM bought WHERE _from = c.id ORDER BY at DESC LIMIT 2) last ON true;
SELECT p.sku, s.n, s.total FROM product p, LATERAL (SELECT count(*) AS n, sum(paid) AS total FROM bought b WHERE b._to = p.sku) s;
SELECT c.id, t.tag FROM customer c LEFT JOIN unnest(c.tags) AS t (tag) ON t.tag <> c.segment AND t.tag > 'b';
SELECT v.label, count(p.sku) FROM (VALUES ('cheap', 0, 50), ('dear', 50, 1000.5), ('none', -2, -1)) AS v (label, low, high) LEFT JOIN product p ON p.price >= v.low AND p.price < v.high GROUP BY 1;

-- Subqueries
SELECT sku FROM product WHERE price > (SELECT avg(price) FROM product);
SELECT sku FROM product p WHERE price > (SELECT avg(price) FROM product WHERE category = p.category);
SELECT id, (SELECT count(*) FROM bought WHERE _from = c.id), (SELECT max(at) FROM bought WHERE _from = c.id) AS latest FROM customer c;
SELECT id, (SELECT _to FROM bought WHERE _from = c.id ORDER BY at LIMIT 1 OFFSET 1) FROM customer c;
SELECT sku, (SELECT count(*) + 1 FROM product q WHERE q.price > p.price) AS place FROM product p;
SELECT id, (SELECT count(*) FROM bought WHERE _from = c.id HAVING count(*) < 6) FROM customer c;
SELECT id FROM customer c WHERE EXISTS (SELECT 1 FROM bought WHERE _from = c.id AND quantity = 5) OR id = 1;
SELECT id FROM customer c WHERE NOT EXISTS (SELECT * FROM follows f WHERE f._from = c.id AND EXISTS (SELECT FROM customer d WHERE d.id = f._to AND d.city = c.city));
SELECT id FROM customer WHERE id IN (SELECT _from FROM bought WHERE paid > 700);
SELECT id, city NOT IN (SELECT city FROM customer WHERE id < 12), city IN (SELECT city FROM customer WHERE id < 3) FROM customer;
SELECT _from, at FROM bought WHERE (_from, at) IN (SELECT _from, min(at) FROM bought GROUP BY _from);
SELECT sku FROM product WHERE price >= ALL (SELECT price FROM product WHERE category = 'tools') OR stock < ANY (SELECT quantity FROM bought);
SELECT id, ARRAY(SELECT _to FROM follows WHERE _from = c.id ORDER BY _to DESC), EXISTS (SELECT 1 FROM follows WHERE _to = c.id) FROM customer c;
SELECT city, (SELECT count(*) FROM customer d WHERE d.city = c.city AND d.active) FROM customer c GROUP BY city;
SELECT id FROM customer c ORDER BY (SELECT sum(paid) FROM bought WHERE _from = c.id) DESC NULLS LAST, id LIMIT 5;
SELECT channel FROM bought GROUP BY channel HAVING sum(paid) > (SELECT sum(paid) / 3 FROM bought);
SELECT at, (SELECT max(at) FROM bought e WHERE e._from = b._from AND e.at < b.at) AS previous FROM bought b;
SELECT id FROM customer c WHERE EXISTS (SELECT 1 FROM bought b JOIN product p ON p.sku = b._to WHERE b._from = c.id AND p.price < c.score);
SELECT id, (SELECT count(*) FROM customer d WHERE d.city IS NOT DISTINCT FROM c.city AND d.id <> c.id), (SELECT d.id FROM customer d ORDER BY abs(d.score - c.score), d.id LIMIT 1 OFFSET 1) FROM customer c;
SELECT id, (SELECT count(*) + c.id FROM follows WHERE _from > c.id), (SELECT sum(quantity * c.id) FROM bought), (SELECT count(*) FROM follows f JOIN customer d ON d.id = f._to AND d.city = c.city) FROM customer c;
SELECT sku, (SELECT 100 / q.stock FROM product q WHERE q.sku = p.sku) FROM product p WHERE stock > 0;
SELECT (SELECT count(*) FROM follows WHERE _from = c.id), count(*) FROM customer c GROUP BY (SELECT count(*) FROM follows WHERE _from = c.id);

-- WITH and set operations
WITH spend AS (SELECT _from AS id, sum(paid) AS total FROM bought GROUP BY 1) SELECT name, total FROM spend JOIN customer USING (id) WHERE total > (SELECT avg(total) FROM spend);
WITH firsts (id, cohort) AS (SELECT _from, date_trunc('quarter', min(at)) FROM bought GROUP BY 1), visits AS (SELECT cohort, date_trunc('quarter', at) AS period, id FROM firsts JOIN bought ON _from = id) SELECT cohort, period, count(DISTINCT id) FROM visits GROUP BY 1, 2 ORDER BY 1, 2;
WITH m AS (SELECT date_trunc('month', at) AS month, sum(paid) AS total FROM bought GROUP BY 1) SELECT a.month, a.total - b.total FROM m a LEFT JOIN m b ON b.month = a.month - INTERVAL '1 month';
WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20) SELECT sum(i), count(*) FROM n;
WITH RECURSIVE reach (id) AS (SELECT 1::bigint UNION SELECT f._to FROM follows f JOIN reach r ON f._from = r.id) SELECT id FROM reach;
WITH RECURSIVE walk AS (SELECT id, ARRAY[id] AS path, 0 AS depth FROM customer WHERE id = 2 UNION ALL SELECT f._to, path || f._to, depth + 1 FROM walk w JOIN follows f ON f._from = w.id WHERE depth < 3 AND f._to <> ALL (path)) SELECT * FROM walk;
WITH r AS (SELECT random() AS x) SELECT a.x = b.x FROM r a, r b;
SELECT city FROM customer UNION SELECT category FROM product ORDER BY 1;
SELECT 'customers' AS kind, count(*), NULL AS total FROM customer UNION ALL SELECT 'sales', count(*), sum(paid) FROM bought;
SELECT _from FROM bought INTERSECT SELECT _to FROM follows;
SELECT id FROM customer EXCEPT SELECT _from FROM follows;
SELECT _from FROM bought EXCEPT ALL SELECT _from FROM follows;
SELECT city FROM customer WHERE active INTERSECT ALL SELECT city FROM customer WHERE score > 40;
(SELECT sku, price FROM product ORDER BY price, sku LIMIT 2) UNION ALL (SELECT sku, stock FROM product ORDER BY stock DESC, sku LIMIT 2) ORDER BY price, sku;
VALUES (1, 'one'), (2.5, NULL), (1 + 2, lower('THREE'));

-- Windows
SELECT sku, row_number() OVER (ORDER BY price DESC, sku), rank() OVER (ORDER BY category), dense_rank() OVER (ORDER BY category) FROM product;
SELECT sku, percent_rank() OVER w, cume_dist() OVER w, ntile(4) OVER w FROM product WINDOW w AS (ORDER BY price, sku);
SELECT * FROM (SELECT _from, _to, row_number() OVER (PARTITION BY _from ORDER BY paid DESC, at) AS place FROM bought) ranked WHERE place <= 2;
SELECT at, sum(paid) OVER (ORDER BY at), count(*) OVER (), sum(quantity) OVER (PARTITION BY channel) FROM bought;
SELECT at, avg(paid) OVER (ORDER BY at ROWS BETWEEN 6 PRECEDING AND CURRENT ROW), max(paid) OVER (ORDER BY at ROWS BETWEEN 2 PRECEDING AND 2 FOLLOWING) FROM bought;
SELECT at, count(*) OVER (ORDER BY at RANGE BETWEEN INTERVAL '7 days' PRECEDING AND CURRENT ROW) FROM bought;
SELECT sku, count(*) OVER (ORDER BY price RANGE BETWEEN 10 PRECEDING AND 10 FOLLOWING), sum(stock) OVER (ORDER BY category GROUPS 1 PRECEDING) FROM product;
SELECT _from, at - lag(at) OVER w, lead(paid, 2) OVER w, lag(paid, 1, 0) OVER w FROM bought WINDOW w AS (PARTITION BY _from ORDER BY at);
SELECT sku, first_value(title) OVER w, last_value(title) OVER (w ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING), nth_value(price, 2) OVER w FROM product WINDOW w AS (PARTITION BY category ORDER BY price, sku);
SELECT channel, sum(paid), round(100 * sum(paid) / sum(sum(paid)) OVER (), 1) AS percent, rank() OVER (ORDER BY sum(paid) DESC) FROM bought GROUP BY channel;
SELECT month, total / lag(total) OVER (ORDER BY month) - 1 AS growth FROM (SELECT date_trunc('month', at) AS month, sum(paid) AS total FROM bought GROUP BY 1) m ORDER BY month;
SELECT id, sum(score) OVER (ORDER BY city), count(*) FILTER (WHERE active) OVER (PARTITION BY segment), bool_or(active) OVER (ORDER BY id ROWS 1 PRECEDING) FROM customer;
SELECT id, array_agg(id) OVER (PARTITION BY city ORDER BY id), (score - avg(score) OVER ()) / stddev(score) OVER () FROM customer;
SELECT id, avg(score) OVER (ORDER BY id ROWS BETWEEN 2 PRECEDING AND 1 PRECEDING), sum(id) OVER (ORDER BY id ROWS BETWEEN 1 FOLLOWING AND 2 FOLLOWING) FROM customer;
SELECT DISTINCT city, count(*) OVER (PARTITION BY city) FROM customer;

-- Arrays and JSON
SELECT tags[1], tags[2:3], cardinality(tags), array_length(tags, 1), array_to_string(tags, '+'), 'vip' = ANY (tags), tags @> '{new}', tags && ARRAY['vip', 'x'] FROM customer;
SELECT unnest(tags) AS tag, count(*) FROM customer GROUP BY 1;
SELECT id, tag, n FROM customer, unnest(tags) WITH ORDINALITY AS t (tag, n);
SELECT tags, count(*), array_append(tags, 'z'), array_position(tags, 'new'), array_remove(tags, 'vip') FROM customer GROUP BY tags;
SELECT generate_series(1, 3), unnest(ARRAY['a', 'b']), string_to_array('x,y,,z', ','), ARRAY[1.50, 2], '{1,NULL}'::int[], ARRAY[]::text[];
SELECT * FROM unnest(ARRAY[1, 2, 3], ARRAY['a', 'b']) AS t (n, letter);
SELECT profile ->> 'plan', profile -> 'seats', (profile ->> 'seats')::int + 1, profile #>> '{plan}', json_typeof(profile -> 'plan') FROM customer;
SELECT profile ->> 'plan' AS plan, sum((profile ->> 'seats')::bigint) FROM customer WHERE profile::jsonb @> '{"seats": 2}' OR profile::jsonb ? 'other' GROUP BY 1;
SELECT json_build_object('id', id, 'name', name, 'tags', tags, 'since', signup), jsonb_build_object('bb', born, 'a', active), to_json(name), row_to_json(ROW(id, city)) FROM customer;
SELECT category, json_agg(title ORDER BY sku), jsonb_object_agg(sku, price), json_object_agg(sku, stock ORDER BY sku) FROM product GROUP BY category;
SELECT row_to_json(p), to_jsonb(p) -> 'price' FROM (SELECT sku, price, stock FROM product) p;
SELECT key, value FROM jsonb_each_text('{"b": [1, 2.50], "a": null, "c": "x"}');
SELECT e ->> 'n', json_array_length('[1, [2, 3]]') FROM json_array_elements('[{"n": 1}, {"n": "two"}, {}]') AS e;
SELECT profile::jsonb -> 'seats', '10'::jsonb > '9', '1.0'::jsonb = '1', count(*) FROM customer GROUP BY 1 ORDER BY 1;

-- Spellings
SELECT id FROM customer WHERE id>-1 AND id<+3 AND city ISNULL OR id=-1 OR id OPERATOR(pg_catalog.=) ANY ('{9}');
SELECT -2 ^ 2, '[1, 2]'::json->>-1, trim(LEADING FROM '  a'), 'abc' NOT LIKE ALL (ARRAY['x%', 'y%']), 1e300 > 1::float8;
SELECT top, sample.format FROM (SELECT 1 AS top, 2 AS format) sample;
SELECT (c).*, (json_each('{"a": 1}')).* FROM (SELECT id, city FROM ONLY customer) c;
SELECT count(f.*), count(f), count(*) FROM customer c LEFT JOIN follows f ON f._from = c.id;
SELECT DATE 'Jan 5 2020', '12/31/2020 10:00'::timestamp, 'yesterday'::date < current_date, sku FROM product WHERE weight IN (0.3, 0.7);
(TABLE follows);
SELECT quote_nullable(true), INTERVAL '1 hour' + TIME '23:30', to_number('-1,234.5', 'S9G999D9'), string_to_table('a,b', NULL, ',');

-- Mistakes, which must get the same SQLSTATE
SELECT nmae FROM customer;
SELECT * FROM customers;
SELECT x.id FROM customer;
SELECT _from FROM bought, follows;
SELECT name, count(*) FROM customer GROUP BY city;
SELECT id FROM customer WHERE count(*) > 1;
SELECT id FROM customer WHERE row_number() OVER () = 1;
SELECT id FROM customer WHERE name = 1;
SELECT id FROM customer WHERE id = 'one';
SELECT id FROM customer WHERE id;
SELECT sum(name) FROM customer;
SELECT round(score, 2) FROM customer;
SELECT nothing(1);
SELECT 100 / stock FROM product;
SELECT 2147483647 + stock FROM product;
SELECT price::numeric(3, 2) FROM product;
SELECT (SELECT id FROM customer);
SELECT id FROM customer ORDER BY 2;
SELECT id FROM customer UNION SELECT name FROM customer;
SELECT DISTINCT city FROM customer ORDER BY id;
SELECT 3e38::real * 2::real;
SELECT now() AT TIME ZONE INTERVAL '1 day';
SELECT born::int FROM customer;
SELECT 1::nothing;
SELECT 1 FROM customer, customer;
SELECT id FROM customer WHERE (id = 1;
SELECT
SELECT count(*) FROM (SELECT UNION ALL SELECT WHERE true UNION ALL SELECT LIMIT 5) nothing
SELECT name view FROM customer partition WHERE id = 3
SELECT count(*) FROM customer HAVING 1 = 0
SELECT * FROM (SELECT max(id) FROM customer) last WHERE 2 < 1
SELECT name LIKE ANY (ARRAY['A%', lower('B') || '%']) FROM customer
SELECT '[1.0]'::jsonb @> '[1.00]', '[1]'::jsonb @> '[1.5]', '{"": 1}'::jsonb ?| ARRAY[NULL], '{"a": 1}'::jsonb ?& ARRAY['a', NULL]
SELECT score * 2, score / 3, score - weight, weight + weight FROM customer, product WHERE sku = 'P-03'
SELECT score / (id - 7) FROM customer WHERE score IS NOT NULL OR id = 7
SELECT score * 1e308::float8 FROM customer
SELECT id, score FROM customer ORDER BY score DESC NULLS LAST, id LIMIT 7 OFFSET 52
SELECT count(DISTINCT city), string_agg(DISTINCT city, ',') FROM customer
SELECT count(DISTINCT quantity), sum(DISTINCT quantity), avg(DISTINCT quantity) FROM bought
SELECT count(DISTINCT paid), max(paid) FILTER (WHERE quantity > 3) FROM bought WHERE _from = 4
