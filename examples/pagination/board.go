package main

import (
	"context"
	"database/sql"
	"errors"
	"time"

	_ "modernc.org/sqlite"
)

// firstPosts is how many posts a walk begins with. Their IDs count from 1.
const firstPosts = 20

type post struct {
	ID       int64
	PostedAt time.Time
}

// board is a table of posts.
type board struct {
	db     *sql.DB
	lastID int64
}

func openBoard(ctx context.Context, path string) (*board, error) {
	db, err := sql.Open("sqlite", path)
	if err != nil {
		return nil, err
	}
	_, err = db.ExecContext(ctx, `CREATE TABLE posts (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, posted_at DATETIME NOT NULL)`)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &board{db: db}, nil
}

// list is the paginator's query. It needs no ORDER BY, LIMIT or OFFSET.
func (b *board) list(ctx context.Context, topic string) ([]post, error) {
	rows, err := b.db.QueryContext(ctx, `SELECT id, posted_at FROM posts WHERE topic = ?`, topic)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var posts []post
	for rows.Next() {
		var p post
		if err := rows.Scan(&p.ID, &p.PostedAt); err != nil {
			return nil, err
		}
		posts = append(posts, p)
	}
	return posts, rows.Err()
}

func (b *board) reset(ctx context.Context) error {
	if _, err := b.db.ExecContext(ctx, `DELETE FROM posts`); err != nil {
		return err
	}
	b.lastID = 0
	return b.add(ctx, firstPosts)
}

// add inserts posts, each a minute newer than the one before.
func (b *board) add(ctx context.Context, count int) error {
	for range count {
		b.lastID++
		postedAt := time.Date(2025, time.January, 1, 0, int(b.lastID), 0, 0, time.UTC)
		if _, err := b.db.ExecContext(ctx, `INSERT INTO posts VALUES (?, ?, ?)`, b.lastID, topic, postedAt); err != nil {
			return err
		}
	}
	return nil
}

func (b *board) remove(ctx context.Context, id int64) error {
	_, err := b.db.ExecContext(ctx, `DELETE FROM posts WHERE id = ?`, id)
	return err
}
