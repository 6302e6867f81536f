"""The bar chart of docs/performance.md."""

_ROW, _LEFT, _SPAN = 30, 140, 420


def bar_chart(title, values, highlight):
    """An SVG of one bar for each name. It has its own background, to suit dark pages too."""
    height = 56 + _ROW * len(values)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 {height}" width="640" '
        'font-family="sans-serif" font-size="13" fill="#141a26">',
        f'<rect width="640" height="{height}" rx="8" fill="#fff"/>',
        f'<text x="16" y="26" font-weight="bold">{title}</text>',
    ]
    for row, (name, value) in enumerate(sorted(values.items(), key=lambda item: item[1])):
        top, width = 44 + _ROW * row, round(_SPAN * value / max(values.values()))
        colour = "#2563eb" if name == highlight else "#aab3c2"
        parts += [
            f'<text x="{_LEFT - 10}" y="{top + 15}" text-anchor="end">{name}</text>',
            f'<rect x="{_LEFT}" y="{top}" width="{width}" height="21" rx="3" fill="{colour}"/>',
            f'<text x="{_LEFT + width + 8}" y="{top + 15}">{value:.1f}</text>',
        ]
    return "\n".join([*parts, "</svg>\n"])
