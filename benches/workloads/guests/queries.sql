-- Joins, groups, sorts and window functions.

CREATE TABLE orders AS
WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 30000)
SELECT n AS id, n * 31 % 997 AS customer, n * 37 % 10007 / 4.0 AS total, n % 365 AS day FROM numbers;

CREATE TABLE customers AS
SELECT DISTINCT customer AS id, 'name ' || hex(customer * 7) AS name, customer % 13 AS region FROM orders;

SELECT region, count(*), avg(total) FROM orders JOIN customers ON customer = customers.id
WHERE name LIKE '%3_3%' GROUP BY region ORDER BY 3 DESC;

SELECT max(running) FROM (
    SELECT sum(total) OVER (PARTITION BY customer ORDER BY day ROWS 5 PRECEDING) AS running FROM orders
);

SELECT count(*) FROM orders AS a JOIN orders AS b ON a.total = b.total AND a.day < b.day;

SELECT name FROM customers
WHERE id IN (SELECT customer FROM orders GROUP BY customer, day / 30 HAVING sum(total) > 9000)
ORDER BY name LIMIT 5;
