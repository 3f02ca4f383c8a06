package main

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"

	"github.com/keyactor/keyactor/api"
)

type product struct {
	SKU   string `json:"sku"`
	Cents int    `json:"cents"`
	Grams int    `json:"grams"`
}

func (p *product) fields() []any { return []any{&p.SKU, &p.Cents, &p.Grams} }

func cheapestFirst(p product) api.SortKey { return api.SortBy(p.Cents, p.SKU) }

// productsIn runs once for all who page through a category. The empty one has everything.
func (s *shop) productsIn(ctx context.Context, category string) ([]product, error) {
	return selectAll(ctx, s.db, (*product).fields, "SELECT sku, cents, grams FROM products WHERE $1 IN ('', category)", category)
}

func (s *shop) product(ctx context.Context, sku string) (product, error) {
	found, err := selectAll(ctx, s.db, (*product).fields, "SELECT sku, cents, grams FROM products WHERE sku = $1", sku)
	if len(found) == 0 {
		return product{}, cmp.Or[error](err, refusal{"no product has this sku"})
	}
	return found[0], err
}

type productPage struct {
	Products []product `json:"products"`
	Total    int       `json:"total"`
	Next     string    `json:"next,omitempty"`
}

func (s *shop) listProducts(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "20"))
	if err != nil || limit < 1 {
		writeError(w, refusal{"limit must be a positive number"})
		return
	}
	category := query.Get("category")
	if err := checkText("category", category); err != nil {
		writeError(w, err)
		return
	}
	page, err := s.catalogue.Page(r.Context(), category, api.PageRequest{Limit: limit, After: query.Get("after")})
	if errors.Is(err, api.ErrInvalidCursor) {
		err = refusal{`after must be the "next" of a page of this category`}
	}
	if err != nil {
		writeError(w, err)
		return
	}
	answer := productPage{Products: append([]product{}, page.Items...), Total: page.Total}
	if page.HasNext {
		answer.Next = page.EndCursor
	}
	writeJSON(w, http.StatusOK, answer)
}
